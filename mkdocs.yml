site_name: ppframe
theme: { name: readthedocs, highlightjs: false }
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
nav:
  - index.md
  - Walk-throughs: [stations.md, python.md, suites.md, plugins.md]
  - Using it: [commands.md, chains.md, forms.md, rules.md, checks.md, preparing.md, verification.md, scale.md]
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
  - Reference: [reference/commands.md, reference/methods.md, reference/python.md, architecture.md]
