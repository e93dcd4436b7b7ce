variable "id" {}

variable "plain" {
  type = string
}

variable "password" {
  sensitive = true
}

resource "terraform_data" "inner" {
  for_each = { password = var.password, plain = var.plain }
  input    = try("${each.value}-${var.id}", "")
}

output "marked" {
  sensitive = true
  value     = "planted-output-${var.id}"
}

output "from_variable" {
  value = var.password
}

output "passed_through" {
  value = var.plain
}
