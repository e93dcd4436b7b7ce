"""Real plans, made by Terraform and OpenTofu. They need no provider."""

import os
import shutil

from .server import output

NETWORK = """\
variable "secret" {
  default   = "dummy-secret-value"
  sensitive = true
}

resource "terraform_data" "first" {
  input = { size = 1, password = var.secret }
  provisioner "local-exec" {
    command = "echo ${self.id}"
  }
}

resource "terraform_data" "second" {
  input = templatefile("${path.module}/cidr.tftpl", { id = terraform_data.first.id })
}
"""
REMOVED = """\
removed {
  from = terraform_data.old
  provisioner "local-exec" {
    when    = destroy
    command = "echo goodbye"
  }
}
"""
VARIABLES = {"PATH": os.environ["PATH"], "CHECKPOINT_DISABLE": "1"}


def resources(*names):
    return "".join(f'resource "terraform_data" "{name}" {{\n  input = "{name}"\n}}\n' for name in names)


def plan(working, kept):
    """Plans each root below `working`, and copies its source and both forms of its plan below `kept`."""

    def root(name, files, *flags, program="terraform", applied=None):
        folder = working / name
        folder.mkdir(parents=True)

        def run(*arguments):
            return output(program, *arguments, cwd=folder, env=VARIABLES)

        if applied:
            (folder / "main.tf").write_text(applied)
            run("apply", "-auto-approve")
        for file, text in files.items():
            (folder / file).write_text(text)
        run("plan", "-out=tfplan.tfplan", *flags)
        (folder / "tfplan.json").write_text(run("show", "-json", "tfplan.tfplan"))
        shutil.copytree(folder, kept / name, ignore=shutil.ignore_patterns(".terraform*", "terraform.tfstate*"))

    root("network", {"main.tf": NETWORK, "cidr.tftpl": "${id}/32"})
    # The JSON of these two shows neither the provisioner nor the target.
    root("removed", {"main.tf": REMOVED}, applied=resources("old"))
    root("targeted", {"main.tf": resources("chosen", "other")}, "-target=terraform_data.chosen", program="tofu")
    for name in ("dns", "queue"):
        root(f"group/{name}", {"main.tf": resources(name)})
    return working
