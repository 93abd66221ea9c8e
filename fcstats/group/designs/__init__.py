"""From a participants table, a formula and a term to the model that a comparison fits."""
