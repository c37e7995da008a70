# Build with `make docs`, which first lays the source out as the API reference needs it.
site_name: curveplan
site_description: Measure learning curves, then plan how much training data a device should upload
site_dir: build/site
use_directory_urls: false # so that the site also opens from a folder

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

nav:
  - Overview: index.md
  - Installation: installation.md
  - Tutorials:
      - tutorial.md
  - How-to guides:
      - own-tasks.md
      - measurements.md
      - signals.md
      - training.md
      - codecs.md
      - radios.md
      - calibration.md
      - traces.md
      - control.md
      - validation.md
      - dashboard.md
  - Explanation:
      - curves.md
      - method.md
      - networks.md
      - results.md
      - reproducing.md
  - Reference:
      - commands.md
      - python.md
      - api.md
      - scenarios.md
      - plans.md
      - datasets.md
      - terms.md
  - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # as GitHub does

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/source]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false} # tests/test_docstrings.py checks the parameters
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_symbol_type_toc: true
