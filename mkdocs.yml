site_name: fcstats
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/build_pages.py]
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            inherited_members: [directed, null_mean, mean_lead, given, qvalue]
            filters: ["!^_", "!^stored_"]
markdown_extensions: [pymdownx.superfences]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - Run a study:
      - measures.md
      - inputs.md
      - preprocessing.md
      - cohorts.md
      - compare.md
      - matrices.md
      - graphs.md
  - Ask another question:
      - direct.md
      - tasks.md
      - seeds.md
  - Check a result:
      - messages.md
      - validation.md
      - method.md
  - Tutorials:
      - tutorials/1_autocorrelation.md
      - tutorials/2_hcp_connectome.md
      - tutorials/3_from_nilearn.md
      - tutorials/4_direction_and_networks.md
      - tutorials/5_patients_and_controls.md
      - tutorials/6_direct_connections.md
      - tutorials/7_a_whole_study.md
      - tutorials/8_seed_maps.md
      - tutorials/9_task_runs.md
  - Reference:
      - glossary.md
      - api.md
      - docstrings.md
      - formats.md
      - performance.md
      - upgrading.md
      - development.md
