variable "name" {
  type = string
}

variable "suffix" {
  default = "fallback"
}

resource "terraform_data" "this" {
  input = md5("${var.name}${var.suffix}")
}

output "name" {
  value = "out-${terraform_data.this.id}"
}
