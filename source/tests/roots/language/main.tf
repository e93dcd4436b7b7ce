# The language, around values that are known only after apply. tests/oracle/language.rs applies this.

variable "users" {
  type    = list(object({ name = string, admin = optional(bool, false), keys = optional(list(object({ id = number })), []) }))
  default = [{ name = "ann", admin = "true", keys = [{ id = "1" }, { id = 2 }] }, { name = 7 }]
}

variable "secret" {
  sensitive = true
  default   = "dummy-secret"
}

locals {
  id    = terraform_data.late.id
  names = var.users[*].name
}

resource "terraform_data" "late" {
  input = { yes = true, list = ["b", "a"] }
}

resource "terraform_data" "text" {
  input = "arn:${local.id}/*"
}

resource "terraform_data" "counted" {
  count = 2
  input = "${count.index}:${local.id}"
}

resource "terraform_data" "keyed" {
  for_each         = { "a.b" = local.id, "q\"[0]" = "known" }
  input            = { key = each.key, nested = [1, "${each.value}/${local.id}"] }
  triggers_replace = ["${each.key}${local.id}"]
}

resource "terraform_data" "unified" {
  input = jsonencode([true ? 1 : "x", local.id])
}

resource "terraform_data" "template" {
  input = templatefile("${path.module}/list.tftpl", { name = local.id, items = ["a", "b"] })
}

resource "terraform_data" "heredoc" {
  input = <<TEXT
  kept \n "as is" $${not} %%{this}
${local.id}
TEXT
}

resource "terraform_data" "indented" {
  input = <<-TEXT
      deeper ${local.id}

    %{for name in local.names}
      - ${name}
      %{if name == "ann"}first%{else}other%{endif}
    %{endfor}

    last
  TEXT
}

resource "terraform_data" "stripped" {
  input = <<-TEXT
    start
    %{~for index, name in local.names~}

      ${index} = ${~name~} ;
    %{~endfor~}
    %{if true~}
      ${local.id}
    %{endif~}
    end
  TEXT
}

# An interpolation at the start of a line leaves no indent to remove.
resource "terraform_data" "flush" {
  input = <<-TEXT
    indented
${local.id}
    ${"two\n  lines"}
  TEXT
}

resource "terraform_data" "escapes" {
  input = "%{if true}a\n\"b\"\t\\n\u00e9$${c}%%{d}%{else}no%{endif} %{for name in local.names~} \n${name}\\%{endfor}${local.id}"
}

resource "terraform_data" "operators" {
  input = jsonencode([
    1 + 2 * 3, 10 - 4 - 3, 24 / 4 / 2, 2 * 7 % 4, -2 + 5, 1 - -1, (1 + 2) * 3, -var.users[0].keys[1].id * 2 + 1,
    true || false && false, !true || true, !false && false, 1 < 2 == true, 1 + 1 == 2 && 3 > 2, 1 == 1 != false,
    false ? 1 : true ? 2 : 3, true ? false ? 1 : 2 : 3, 1 > 2 || true ? "a" : "b", true ? 1 : 2 + 3,
    12345678901234567890 + 1, local.id,
  ])
}

resource "terraform_data" "splats" {
  input = jsonencode([
    var.users[*].keys[*].id, var.users.*.name, var.users.*.keys[0], var.users.0.name, "one" [*], null[*],
    terraform_data.counted[*].id, terraform_data.counted[*].input, values(terraform_data.keyed)[*].id,
  ])
}

resource "terraform_data" "collections" {
  input = jsonencode({
    admins           = { for user in var.users : user.name => local.id if user.admin }
    grouped          = { for user in var.users : "all" => user.name... }
    (local.names[0]) = merge([{ a = 1 }, { b = local.id }]...)
    workspace        = terraform.workspace
  })
}

resource "terraform_data" "undecided" {
  input = jsonencode([
    terraform_data.late.output.yes ? "a" : "b",
    [for item in terraform_data.late.output.list : upper(item)],
    toset(["z", local.id, "0"]),
  ])
}

module "service" {
  source   = "./service"
  for_each = { web = { ports = ["80", 443] }, db = { tls = { enabled = "false", name = 5 } } }
  name     = each.key
  settings = merge(each.value, { owner = local.id, dropped = true })
  parts    = each.key == "web" ? 2 : null
  token    = var.secret
}

resource "terraform_data" "outputs" {
  input = jsonencode([{ for name, service in module.service : name => service.labels }, module.service["db"].id])
}

resource "terraform_data" "sensitive" {
  input = { open = "open-${local.id}", closed = "${module.service["web"].token}-${local.id}" }
}

module "overridden" {
  source = "./overridden"
  id     = local.id
}

module "json" {
  source = "./json"
  id     = local.id
}

resource "terraform_data" "not_understood" {
  input = "${module.overridden.text} ${module.json.text} ${local.id}"
}
