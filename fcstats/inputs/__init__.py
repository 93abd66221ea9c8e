"""From users' files to series: formats, tables, pipelines' layouts, and loading."""
