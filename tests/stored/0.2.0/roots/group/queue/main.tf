resource "terraform_data" "queue" {
  input = "queue"
}
