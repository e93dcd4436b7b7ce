variable "name" {
  type = string
}

variable "settings" {
  type = object({
    owner = string
    ports = optional(list(number), [5432])
    tls   = optional(object({ enabled = optional(bool, true), name = optional(string) }), {})
  })
}

variable "parts" {
  type     = number
  default  = 1
  nullable = false
}

variable "token" {
  sensitive = true
}

resource "terraform_data" "settings" {
  input = jsonencode(var.settings)
}

module "part" {
  source = "./part"
  count  = var.parts
  label  = "${var.name}-${count.index}-${var.settings.owner}"
}

output "labels" {
  value = module.part[*].label
}

output "id" {
  value = terraform_data.settings.id
}

output "token" {
  sensitive = true
  value     = var.token
}
