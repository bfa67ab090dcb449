site_name: bayesjax
site_description: Bayesian change points, extremes and forecasts, in JAX
use_directory_urls: false  # so that site/index.html opens without a server

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/reference/_docstrings.py]
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            members_order: source
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            separate_signature: true

hooks: [docs/reference/_commands.py, docs/reference/_complete.py]

exclude_docs: |
  *.py
  __pycache__/

nav:
  - Start: index.md
  - Tutorials:
      - tutorial-changes.md
      - tutorial-extremes.md
      - tutorial-forecasts.md
      - tutorial-sweeps.md
      - examples.md
      - coming-from.md
  - Change points:
      - changepoints.md
      - auto.md
      - families.md
      - likelihood.md
      - online.md
      - samplers.md
  - Extremes:
      - extremes.md
      - peaks.md
      - imperfect-records.md
  - Forecasts:
      - forecasts.md
      - direction.md
  - Studies:
      - sweeps.md
      - gpu.md
  - In and out:
      - input.md
      - files.md
      - command-line.md
      - formats.md
      - datasets.md
  - About:
      - methods.md
      - performance.md
      - limits.md
      - papers.md
      - architecture.md
      - checks.md
  - API reference:
      - top level: reference/index.md
      - changepoint: reference/changepoint.md
      - families: reference/families.md
      - extremes: reference/extremes.md
      - trend: reference/trend.md
      - direction: reference/direction.md
      - studies: reference/studies.md
      - samplers: reference/samplers.md
      - distributions: reference/distributions.md
      - datasets: reference/datasets.md
      - commands: reference/commands.md
