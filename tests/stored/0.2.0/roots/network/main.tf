variable "secret" {
  default   = "dummy-secret-value"
  sensitive = true
}

resource "terraform_data" "first" {
  input = { size = 1, password = var.secret }
  provisioner "local-exec" {
    command = "echo ${self.id}"
  }
}

resource "terraform_data" "second" {
  input = templatefile("${path.module}/cidr.tftpl", { id = terraform_data.first.id })
}
