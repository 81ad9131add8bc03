site_name: ppframe
theme:
  name: material
  font: false # no page asks the network for anything
  palette: { primary: white, accent: blue }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra: { polyfills: [iframe-worker.js] }
extra_css: [style.css]
hooks: [tools/formulas.py]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            extensions: [tools/field_notes.py]
            heading_level: 2
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_attribute_values: false
            show_labels: false
            show_source: false
markdown_extensions:
  - attr_list
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
nav:
  - index.md
  - Walk-throughs: [stations.md, python.md, rain.md, anywhere.md, power.md, suites.md, plugins.md]
  - Using it: [commands.md, chains.md, forms.md, rules.md, checks.md, preparing.md, verification.md, monitoring.md, pictures.md, scale.md]
  - Methods:
      - methods/auto.md
      - methods/emos.md
      - distributions.md
      - methods/bma.md
      - methods/multimodel.md
      - regimes.md
      - methods/member-by-member.md
      - methods/reliability.md
      - methods/quantile-mapping.md
      - methods/learned.md
      - methods/isotonic.md
      - methods/samos.md
      - methods/decaying-average.md
      - methods/blend.md
      - methods/reordering.md
      - methods/raft.md
      - methods/crps.md
      - scores.md
  - Files: [grids.md, tables.md, layouts.md, formats.md, improver.md]
  - Figures: [skill.md, speed.md]
  - Reference:
      - reference/commands.md
      - reference/methods.md
      - Python:
          - reference/python.md
          - reference/derive.md
          - reference/verification.md
          - reference/plots.md
          - reference/forms.md
          - reference/distributions.md
          - reference/learning.md
          - reference/numerics.md
          - reference/samples.md
          - reference/testing.md
          - reference/hooks.md
      - bibliography.md
      - architecture.md
