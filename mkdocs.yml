# `make docs` builds the manual in site/. It opens from the file system, and loads nothing from another host.
site_name: surgeline
site_description: Model, simulate, control and identify compression systems
strict: true
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Home: index.md
  - Tutorials:
      - From a map to a signed study: tutorial-study.md
      - Build a plant: tutorial-plant.md
      - Fit a model: tutorial-fit.md
      - Export a controller: tutorial-export.md
      - gallery.md
  - How-to guides:
      - Describe a plant:
          - maps.md
          - process-plants.md
          - drivers.md
          - station-control.md
          - modelling.md
      - Run and judge it:
          - solvers.md
          - results.md
          - sweeps.md
          - studies.md
          - analysis.md
      - Compare it with measurements:
          - measurements.md
          - monitoring.md
          - identification.md
      - Design a controller:
          - surge-control.md
          - predictive-control.md
          - abb-rig.md
          - stepping.md
      - Take it elsewhere:
          - embedded.md
          - fmu.md
          - casadi.md
  - Reference:
      - command.md
      - plant-files.md
      - units.md
      - key-figures.md
      - components.md
      # docs/site_hooks.py adds a page for each public package.
      - Python:
          - All names: interface.md
      - upgrading.md
  - Explanation:
      - surge.md
      - other-tools.md
      - validation.md
      - performance.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.follow
extra_css:
  - theme/manual.css
extra:
  # Without a script of this name, the offline plugin would load one from the network.
  polyfills:
    - theme/iframe-worker.js

hooks:
  - docs/site_hooks.py

plugins:
  - offline
  - search:
      separator: '[\s\-.,:=()\[\]"`/]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            extensions: [griffe_sphinx, docs/argument_lists.py]
            filters: ["!^_"]
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - pymdownx.escapeall
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format {kwds: {mode: generic}}
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  # The same anchors as on a code host.
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
