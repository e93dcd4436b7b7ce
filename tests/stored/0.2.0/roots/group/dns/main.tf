resource "terraform_data" "dns" {
  input = "dns"
}
