# Policies that a plan calls "known after apply". Tests apply this to moto, whose address they put in AWS_ENDPOINT_URL.

terraform {
  required_providers {
    # In full, so that OpenTofu takes the same copy as Terraform.
    aws = { source = "registry.terraform.io/hashicorp/aws" }
  }
}

provider "aws" {
  region            = "eu-west-1"
  s3_use_path_style = true
}

variable "external_id" {
  sensitive = true
  default   = "dummy-external-id"
}

data "aws_caller_identity" "own" {}

resource "aws_s3_bucket" "logs" {
  bucket = "logs"
}

resource "aws_sns_topic" "alerts" {
  name = "alerts"
}

resource "aws_iam_role" "reader" {
  name               = "reader"
  assume_role_policy = data.aws_iam_policy_document.trust.json
}

# Its ARN holds what `local.filled` replaces.
resource "aws_iam_role" "odd" {
  name               = "odd_BUCKET_"
  assume_role_policy = data.aws_iam_policy_document.trust.json
}

resource "terraform_data" "late" {
  input = { sid = "Tls", star = "*", empty = "", variable = "&{aws:userid}", key = "aws:SourceVpc", list = ["s3:GetObject"] }
}

data "aws_iam_policy_document" "trust" {
  statement {
    actions = ["sts:AssumeRole"]
    principals {
      type        = "Service"
      identifiers = ["lambda.amazonaws.com"]
    }
  }
}

data "aws_iam_policy_document" "tls" {
  statement {
    sid       = "Tls"
    effect    = "Deny"
    actions   = ["s3:*"]
    resources = [aws_s3_bucket.logs.arn, "${aws_s3_bucket.logs.arn}/*"]
    principals {
      type        = "*"
      identifiers = ["*"]
    }
    condition {
      test     = "Bool"
      variable = "aws:SecureTransport"
      values   = [false]
    }
  }
}

data "aws_iam_policy_document" "read" {
  policy_id = "Read"
  statement {
    sid         = "Read"
    not_actions = ["s3:DeleteObject", "s3:PutObject", "s3:DeleteObject"]
    resources   = ["arn:aws:s3:::_BUCKET_/&{aws:username}/*"]
    principals {
      type        = "AWS"
      identifiers = [aws_iam_role.reader.arn]
    }
    principals {
      type        = "AWS"
      identifiers = [data.aws_caller_identity.own.account_id, aws_iam_role.odd.arn]
    }
    dynamic "condition" {
      for_each = [["b/", "a/"], ["c/"]]
      content {
        test     = "StringLike"
        variable = "s3:prefix"
        values   = condition.value
      }
    }
  }
}

data "aws_iam_policy_document" "bucket" {
  source_policy_documents = compact([data.aws_iam_policy_document.tls.json, "", data.aws_iam_policy_document.read.json])
}

data "aws_iam_policy_document" "overridden" {
  source_policy_documents = [data.aws_iam_policy_document.bucket.json]
  override_policy_documents = [
    jsonencode({ Statement = [{ Sid = "Tls", Effect = "Allow", Action = ["s3:*"], Principal = "*", Resource = aws_s3_bucket.logs.arn }] }),
    <<-JSON
      {"Statement": [{"Effect": "Allow", "Action": "sns:Publish", "Resource": "${aws_sns_topic.alerts.arn}",
        "Principal": {"Service": ["b.amazonaws.com", "a.amazonaws.com"]},
        "Condition": {"Bool": {"aws:SecureTransport": true}, "StringEquals": {"aws:SourceVpc": ["vpc-1"]}}}]}
    JSON
  ]
  statement {
    sid     = "Read"
    actions = ["s3:GetObject"]
  }
}

# The provider drops a condition whose value is a number, and reads `effect` as `Effect`.
data "aws_iam_policy_document" "loosely_read" {
  for_each = {
    number = { Effect = "Allow", Condition = { NumericLessThan = { "s3:max-keys" = 10 } } }
    case   = { effect = "Allow", Other = 1 }
  }
  source_policy_documents = [jsonencode({ Statement = [merge(each.value, { Action = "s3:*", Resource = aws_s3_bucket.logs.arn })] })]
}

# A Sid that is not known may replace any statement.
data "aws_iam_policy_document" "late_sid" {
  source_policy_documents = [data.aws_iam_policy_document.tls.json]
  statement {
    sid     = terraform_data.late.output.sid
    actions = ["s3:GetObject"]
  }
}

data "aws_iam_policy_document" "late_parts" {
  statement {
    actions   = terraform_data.late.output.list
    resources = ["*", terraform_data.late.output.star]
    principals {
      type        = "*"
      identifiers = [terraform_data.late.output.star]
    }
  }
  statement {
    actions   = ["s3:GetObject"]
    resources = ["home/${terraform_data.late.output.variable}", "a&${terraform_data.late.output.empty}{b}"]
    condition {
      test     = "StringEquals"
      variable = terraform_data.late.output.key
      values   = ["vpc-1"]
    }
  }
}

data "aws_iam_policy_document" "secret" {
  statement {
    actions   = ["sts:AssumeRole"]
    resources = [aws_iam_role.reader.arn]
    condition {
      test     = "StringEquals"
      variable = "sts:ExternalId"
      values   = [var.external_id]
    }
  }
}

locals {
  filled = replace(data.aws_iam_policy_document.bucket.json, "_BUCKET_", aws_s3_bucket.logs.id)
}

resource "aws_s3_bucket_policy" "logs" {
  bucket = aws_s3_bucket.logs.id
  policy = local.filled
}

resource "aws_iam_role_policy" "publish" {
  role = aws_iam_role.reader.id
  policy = jsonencode({
    Version   = "2012-10-17"
    Statement = [{ Effect = "Allow", Action = ["sns:Publish"], Resource = aws_sns_topic.alerts.arn }]
  })
}

resource "terraform_data" "document" {
  for_each = {
    overridden = data.aws_iam_policy_document.overridden.minified_json
    number     = data.aws_iam_policy_document.loosely_read["number"].json
    case       = data.aws_iam_policy_document.loosely_read["case"].json
    late_sid   = data.aws_iam_policy_document.late_sid.json
    late_parts = data.aws_iam_policy_document.late_parts.json
    secret     = data.aws_iam_policy_document.secret.json
  }
  input = each.value
}
