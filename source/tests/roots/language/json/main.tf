variable "id" {}

resource "terraform_data" "this" {
  input = local.text
}

output "text" {
  value = local.text
}
