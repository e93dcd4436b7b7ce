//! AWS policies, in `tests/roots/policies`, applied to moto.

use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use crate::compare::{find, is_whole, show};
use crate::root::{Root, find_program, offline, skip_without};

with_each_program!(policies_are_outlined_as_they_are_applied);

struct Moto(Child);

impl Drop for Moto {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn policies_are_outlined_as_they_are_applied(program: &Path) {
    let (Some(tofu), Some(moto)) = (find_program("tofu"), find_program("moto_server")) else { return };
    // conda-forge puts the provider beside OpenTofu's own folder.
    let plugins = tofu.parent().unwrap().with_file_name("plugins");
    if !plugins.is_dir() {
        return skip_without("terraform-provider-aws");
    }
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut command = offline(&moto);
    command.args(["-H", "127.0.0.1", "-p", &address.port().to_string()]).stdout(Stdio::null()).stderr(Stdio::null());
    let mut moto = Moto(command.spawn().unwrap());

    let mut root = Root::copy(program, "policies");
    // For S3 Control the provider puts the account before the host's name, so that request goes to moto as a proxy.
    root.env.extend(["AWS_ENDPOINT_URL", "HTTP_PROXY"].map(|name| (name, format!("http://{address}"))));
    root.env.extend(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"].map(|name| (name, "test".into())));
    root.run(&["init", "-plugin-dir", plugins.to_str().unwrap()]);
    let deadline = Instant::now() + Duration::from_secs(120);
    while TcpStream::connect(address).is_err() {
        assert!(moto.0.try_wait().unwrap().is_none() && Instant::now() < deadline, "moto did not start");
        std::thread::sleep(Duration::from_millis(50));
    }
    let outlined = root.plan();
    root.apply().confirm(&outlined);

    assert!(!format!("{:?}", outlined.outlines).contains("dummy-external-id"));
    let policy = |address| find(&outlined, address, "policy").unwrap_or_else(|| panic!("{address} has no outline"));
    let role = policy("aws_iam_role_policy.publish");
    assert!(is_whole(role) && show(role).contains("Resource = «aws_sns_topic.alerts.arn»"), "{}", show(role));
    let bucket = show(policy("aws_s3_bucket_policy.logs"));
    for part in ["Deny", "aws:SecureTransport", "arn:aws:s3:::«aws_s3_bucket.logs.id»/${aws:username}/*"] {
        assert!(bucket.contains(part), "{part} is not in {bucket}");
    }
}
