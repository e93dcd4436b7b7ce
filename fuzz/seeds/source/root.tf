variable "v" {
  type    = list(object({ name = string, port = optional(number, 80) }))
  default = [{ name = "a" }]
}
locals {
  text = <<-T
    %{ for i, x in var.v ~}
    ${i}: ${format("%s/%03d", x.name, x.port)} ${a.b.id}
    %{ endfor }
  T
}
resource "a" "known" {}
data "aws_iam_policy_document" "c" {
  dynamic "statement" {
    for_each = toset(var.v[*].name)
    content { resources = compact(["${a.b.id}/*", statement.key]) }
  }
}
resource "a" "b" {
  input = jsonencode({
    policy = replace(data.aws_iam_policy_document.c.json, "_BUCKET_", "b")
    text   = try(local.text, regex("(a)|b", file("f")), cidrsubnet("10.0.0.0/8", 8, 2))
    list   = length(a.known.list) > 1 ? [for f in fileset(".", "**/*.{txt,c}") : upper(f) if f != ""] : []
  })
}
