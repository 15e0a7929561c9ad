site_name: gpaw-mixers
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start: index.md
  - Examples: examples.md
  - Defaults for a group: workflows.md
  - Troubleshooting: troubleshooting.md
  - Finding the lowest state: states.md
  - Choosing a mixer: choosing.md
  - Old scripts and other codes: migrating.md
  - Compatibility: compatibility.md
  - Benchmarks: benchmarks.md
  - Cost and scale: cost.md
  - How Auto works: auto.md
  - How Adaptive works: adaptive.md
  - Methods: methods.md
  - The papers' claims: reproductions.md
  - Writing your own mixer: extending.md
  - API: api.md
  - The command: command.md
  - File formats: formats.md
validation:
  anchors: warn
  omitted_files: warn
