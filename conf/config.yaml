defaults:
  - _self_
  - tasks: [digits, mnist, fashion_mnist, cifar10, modelnet40]
  - profile: quick
  - scenario: paper
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs
seed: 0
codecs: [raw]
figures: png

# train and validate
task_file: null
repeats: null
device: auto
threads: null
workers: null
scheduler: null
checkpoint_every_s: 30
estimate: false
adaptive: false
trust_code: false
plan: null

# fit
measurements: null
encoding: null
form: power
columns:
  samples: null
  score: null
  task: null
  # calibrate
  payload_bytes: null
  energy_j: null
  seconds: null
  level_dbm: null
  run: null
where: {}
metric: null
full_size: null

# need
target: null
confidence: 0.8

# optimize and compare
scenario_file: null
curves: null
method: merged
whole_samples: true
max_gap: 1e-3
time_limit_s: null
draws: 10
baselines: {}

# simulate
step_s: null
fading_db: null
coherence_s: null
history: []

# calibrate
meter: null
radio: ${radio_preset}
radio_preset: null # holds a typed radio=, which Hydra would take for the folder conf/radio

tracking:
  enabled: true
  experiment: curveplan
port: 5000

hydra:
  output_subdir: null
  job:
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${out}/multirun
    subdir: ${job_folder:${hydra.overrides.task}}
