locals {
  text = "overridden-${var.id}"
}
