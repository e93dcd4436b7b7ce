resource "terraform_data" "chosen" {
  input = "chosen"
}
resource "terraform_data" "other" {
  input = "other"
}
