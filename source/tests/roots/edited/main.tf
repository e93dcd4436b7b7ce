# tests/oracle/digest.rs edits this, and only plans it.

variable "region" {
  default = "north"
}

variable "secret" {
  sensitive = true
  default   = "dummy-secret"
}

locals {
  u         = terraform_data.late.output
  otherwise = "otherwise"
  word      = "greeting"
}

resource "terraform_data" "late" {
  input = { name = "read", kind = "text", yes = true, list = ["a", "b"] }
}

resource "terraform_data" "other" {}

resource "terraform_data" "files" {
  input = {
    read     = "${file("files/read.txt")}${terraform_data.late.id}"
    hashed   = "${filemd5("${path.module}/files/hashed.txt")}${terraform_data.late.id}"
    secret   = "${file("files/secret.txt")}${var.secret}${terraform_data.late.id}"
    template = templatefile("files/template.tftpl", { name = terraform_data.late.id })
    set      = jsonencode([fileset("files/set", "*.txt"), terraform_data.late.id])
  }
}

resource "terraform_data" "text" {
  input = ["arn:${terraform_data.late.id}/logs", "name:${local.u.name}", "${var.region}:${terraform_data.late.id}"]
}

resource "terraform_data" "opaque" {
  input = {
    chosen = local.u.yes ? ["then", file("files/branch.txt")] : [local.otherwise]
    looped = [for item in local.u.list : "${item}-body${file("files/loop.txt")}" if item != "a"]
    hashed = sha256("${terraform_data.late.id}-salt")
    timed  = timeadd(timestamp(), "1h")
  }
}

resource "terraform_data" "provisioned" {
  connection {
    host = "127.0.0.1"
    user = "deploy"
  }

  provisioner "local-exec" {
    command = "echo made ${local.word} ${self.id}"
  }
}

module "child" {
  source = "./child"
  name   = "given-${terraform_data.late.id}"
}

resource "terraform_data" "from_child" {
  input = module.child.name
}
