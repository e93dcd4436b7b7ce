# Every place that a secret can come from. tests/oracle/secrets.rs adds the resources that use them.

variable "secret" {
  sensitive = true
  default   = "planted-default"
}

variable "given" {
  type      = string
  sensitive = true
}

variable "nested" {
  type      = object({ password = optional(string, "planted-optional") })
  sensitive = true
  default   = {}
}

variable "passing" {
  type      = string
  ephemeral = true
  default   = "planted-ephemeral"
}

locals {
  id = terraform_data.late.id
}

resource "terraform_data" "late" {
  input = true
}

resource "terraform_data" "public" {
  input = "open-${local.id}"
}

resource "terraform_data" "holder" {
  input = { password = sensitive("planted-attribute") }
}

# This one is applied before the plan.
resource "terraform_data" "standing" {
  input = sensitive("planted-in-the-state")
}

module "vault" {
  source   = "./vault"
  id       = local.id
  password = "planted-module-input"
  plain    = var.secret
}
