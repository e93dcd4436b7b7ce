removed {
  from = terraform_data.old
  provisioner "local-exec" {
    when    = destroy
    command = "echo goodbye"
  }
}
