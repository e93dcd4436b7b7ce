# Checks the plan of each merge request, and applies the default branch. The runner needs runtask and terraform on
# its path. Set RUNTASK_URL and a masked RUNTASK_TOKEN in the project's CI/CD variables.
default:
  before_script:
    - terraform init -input=false

plan:
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
  script:
    - runtask terraform plan --workspace network

apply:
  stage: deploy
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  resource_group: network
  # The job waits while an approval is open.
  timeout: 24h
  script:
    - runtask terraform apply --workspace network --auto-approve
