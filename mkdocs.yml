site_name: ellipsa
strict: true
theme:
  name: readthedocs
nav:
  - index.md
  - installing.md
  - Guides:
      - conjunctions.md
      - ellipsoids.md
      - gchi2.md
      - recipes.md
      - validation.md
      - truncated-gaussians.md
      - observers.md
      - thick-ellipsoids.md
      - extended-objects.md
      - scanners.md
      - integrity.md
      - protection.md
      - batches.md
  - Background:
      - guarantees.md
      - accuracy.md
      - performance.md
      - methods.md
      - papers.md
      - architecture.md
  - api.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            filters: ["!^_"]
