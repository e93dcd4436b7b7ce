# What tests/oracle/grammar.txt names. Tests add the expressions in a file of their own.

variable "text" {
  type    = string
  default = 5
}

variable "no_text" {
  type    = string
  default = null
}

variable "secret" {
  sensitive = true
  default   = "dummy-generated-secret"
}

variable "number" {
  type    = number
  default = "3"
}

variable "flag" {
  type    = bool
  default = "true"
}

variable "list" {
  type    = list(string)
  default = ["b", 1, "a"]
}

variable "no_list" {
  type    = list(string)
  default = null
}

variable "set" {
  type    = set(string)
  default = ["z", "a", "z"]
}

variable "map" {
  type    = map(number)
  default = { a = "1", c = 3 }
}

variable "objects" {
  type    = list(object({ name = string, a = optional(string), b = optional(number, 4) }))
  default = [{ name = "first" }, { name = 2, a = "given" }]
}

resource "terraform_data" "late" {
  input = {
    a       = "a"
    accent  = "\u0301"
    commas  = "p,,a"
    digits  = "42"
    empty   = ""
    list    = tolist(["z", "a", ""])
    map     = tomap({ a = "late", d = "also" })
    nothing = null
    quote   = "\",\"b\":\"\\"
    set     = toset(["b", "a"])
    spaced  = " in\nside \n"
    star    = "*"
    two     = 2
    yes     = true
  }
}

locals {
  u        = terraform_data.late.output
  template = "to $${name}."
}
