site_name: gpaw-mixers
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start: index.md
  - Choosing a mixer: choosing.md
  - Troubleshooting: troubleshooting.md
  - How Auto works: auto.md
  - How Adaptive works: adaptive.md
  - Methods: methods.md
  - Benchmarks: benchmarks.md
  - Cost and scale: cost.md
  - The papers' claims: reproductions.md
  - Compatibility: compatibility.md
  - Old scripts and other codes: migrating.md
  - Writing your own mixer: extending.md
  - API and command: api.md
  - File formats: formats.md
validation:
  anchors: warn
  omitted_files: warn
