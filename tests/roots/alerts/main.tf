# Tests apply this to moto, whose address they put in AWS_ENDPOINT_URL.

terraform {
  required_providers {
    # In full, so that OpenTofu takes the same copy as Terraform.
    aws = { source = "registry.terraform.io/hashicorp/aws" }
  }
}

provider "aws" {
  region = "eu-west-1"
}

variable "ssh_from" {
  type    = string
  default = "10.20.0.0/24"
}

data "aws_caller_identity" "own" {}

resource "aws_kms_key" "alerts" {
  description         = "Encrypts alerts"
  enable_key_rotation = true
  policy = jsonencode({
    Version = "2012-10-17"
    Statement = [{
      Effect    = "Allow"
      Principal = { AWS = "arn:aws:iam::${data.aws_caller_identity.own.account_id}:root" }
      Action    = "kms:*"
      Resource  = "*"
    }]
  })
}

resource "aws_sns_topic" "alerts" {
  name              = "alerts"
  kms_master_key_id = aws_kms_key.alerts.arn
}

resource "aws_security_group" "bastion" {
  name        = "bastion"
  description = "Reaches the alerting hosts"

  ingress {
    description = "SSH"
    protocol    = "tcp"
    from_port   = 22
    to_port     = 22
    cidr_blocks = [var.ssh_from]
  }
}
