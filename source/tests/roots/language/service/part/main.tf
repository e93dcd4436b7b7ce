variable "label" {
  type = string
}

resource "terraform_data" "this" {
  input = var.label
}

output "label" {
  value = "${path.module}:${var.label}:${terraform_data.this.id}"
}
