use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::{Sandbox, expect_failure, stderr};

const EXPERIMENT: &str = "kind = 'qps-precision'\ndatasets = ['mine']\nrepetitions = 1\nbuild = { shards = 2, degree = 16 }\n\
    [[variants]]\nname = 'Greedy'\nalgorithm = 'greedy'\nbeams = [2, 8]\n";

/// Every path and name in these runs would break a careless script.
const NAME: &str = "it's \"a\" $(run).toml";
const DATA: &str = "my 'data' 100%j";

fn sandbox() -> Sandbox {
    let (sandbox, ..) = Sandbox::with_vectors(30_000, 200);
    sandbox.write(
        "datasets.toml",
        "[mine]\nbase = 'base.fbin'\nqueries = 'queries.fbin'\nmetric = 'euclidean'\nradius = 1.2\n",
    );
    sandbox.write(NAME, EXPERIMENT);
    sandbox.write("counts.toml", "kind = 'result-counts'\ndatasets = ['mine']");
    sandbox.write("slurm.toml", "partition = 'test'\naccount = \"a 'lab'\"\ncpus = 2\ntruth_rows = '10K'\n");
    sandbox
}

#[test]
fn a_sharded_run_is_labelled_and_a_cluster_s_settings_are_checked() {
    let sandbox = sandbox();
    sandbox.write("a.toml", EXPERIMENT.replace("[2, 8]", "[256]"));
    sandbox.ok("run a.toml --scale 3K --out out");
    let row = &sandbox.rows("out/a.csv")[0];
    assert_eq!([&row["shards"], &row["average_precision"], &row["outside_radius"]], ["2", "1", "0"]);
    sandbox.ok("plot out --out figures");
    assert!(sandbox.text("figures/a.svg").contains("mine-3K in 2 shards"));

    expect_failure(
        &sandbox.command("run a.toml --executor slurm").env("PATH", "").output().unwrap(),
        "a host that can submit",
    );
    sandbox.write("slurm.toml", "partiton = 'x'");
    sandbox.fails("run a.toml --executor slurm", "slurm.toml: line 1: unknown key `partiton`");
}

#[test]
fn slurm_gets_none_of_the_user_s_variables_unnoticed_and_a_pending_job_shows_why() {
    let sandbox = sandbox();
    sandbox.write("a.toml", EXPERIMENT);
    let sbatch = "echo \"$* $SBATCH_QOS$SBATCH_EXPORT\" >> submitted; wc -l < submitted";
    let squeue = "[ -z \"$SQUEUE_NAMES\" ] || exit 1
        [ -e submitted ] && [ ! -e asked ] && touch asked && echo '1|0|PENDING|ReqNodeNotAvail, Reserved|x'; true";
    for (name, script) in [("sbatch", sbatch), ("squeue", squeue)] {
        sandbox.write(name, format!("#!/bin/sh\n{script}\n"));
        std::fs::set_permissions(sandbox.path(name), PermissionsExt::from_mode(0o755)).unwrap();
    }
    let mut command = sandbox.command("run a.toml --executor slurm");
    command.env("PATH", format!("{}:{}", sandbox.path("").display(), std::env::var("PATH").unwrap()));
    let output = command
        .envs([("SQUEUE_NAMES", "a"), ("SBATCH_QOS", "low"), ("SBATCH_EXPORT", "NONE")])
        .output()
        .unwrap();
    for words in [
        "jobs get SBATCH_QOS=low",
        "SBATCH_EXPORT is ignored",
        "job 1 is pending (ReqNodeNotAvail, Reserved): mine-30K: truth",
    ] {
        expect_failure(&output, words);
    }
    let submitted = sandbox.text("submitted");
    assert_eq!(submitted.matches("--exclusive --mem=0 ").count(), 1);
    assert!(
        submitted.lines().all(|line| line.ends_with(" low") && line.matches("--mem=").count() == 1),
        "{submitted}"
    );

    // sbatch refuses the two ways of asking for memory together.
    sandbox.write("slurm.toml", "sbatch_options = ['--mem-per-cpu=2G']");
    sandbox.write("submitted", "");
    command.output().unwrap();
    let submitted = sandbox.text("submitted");
    assert!(
        submitted.contains("--exclusive")
            && submitted.contains("--mem-per-cpu=2G")
            && !submitted.contains("--mem=")
    );
}

#[test]
#[ignore = "needs Slurm: `make test-slurm` runs it"]
fn a_run_survives_a_cancelled_job_and_equals_a_local_one() {
    let (sandbox, conf) = (sandbox(), std::env::var("RANGEANN_TEST_SLURM").unwrap());
    let run = || {
        let mut command = sandbox.command("run counts.toml --executor slurm --out cluster --json");
        command
            .args([NAME, "--data-dir", DATA])
            .env("SLURM_CONF", &conf)
            // Left to Slurm, these would hide every job and hold up every submission.
            .envs([("SQUEUE_NAMES", "none"), ("SQUEUE_PARTITION", "none"), ("SBATCH_WAIT", "1")])
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command.spawn().unwrap()
    };
    let slurm = |program: &str, arguments: &[&str]| {
        String::from_utf8(
            Command::new(program).args(arguments).env("SLURM_CONF", &conf).output().unwrap().stdout,
        )
        .unwrap()
    };
    let await_task = |format: &str, words: [&str; 2]| {
        let found = (0..6000).find_map(|_| {
            std::thread::sleep(Duration::from_millis(10));
            let listing = slurm("squeue", &["--noheader", "--array", format]);
            listing.lines().find(|line| words.iter().all(|word| line.contains(word))).map(str::to_owned)
        });
        found.unwrap().split(' ').next().unwrap().to_owned()
    };

    // The first command is killed once it has submitted all, and the second picks up its jobs.
    let mut first = run();
    let timed = await_task("--format=%F %j %h", ["rangeann-measure", " NO"]);
    let asked = slurm("scontrol", &["show", "job", &timed]);
    assert!(
        ["afterok:", "Account=a 'lab'", "NumCPUs=2", "MinMemoryNode=0"]
            .iter()
            .all(|word| asked.contains(word)),
        "{asked}"
    );
    first.kill().unwrap();
    first.wait().unwrap();
    let second = run();
    slurm("scancel", &[&await_task("--format=%i %j %T", ["_1 rangeann-build", "RUNNING"])]);
    let output = second.wait_with_output().unwrap();
    for words in [
        "_1 ended as CANCELLED; its log is",
        DATA,
        "$(run): job",
        "before it started",
        "was not measured",
        "SBATCH_WAIT is ignored",
    ] {
        expect_failure(&output, words);
    }
    let submitted = |output: &std::process::Output| {
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["submitted"].clone()
    };
    assert_eq!(submitted(&output), serde_json::json!([]));
    assert_eq!(sandbox.rows("cluster/counts.csv").len(), 7);

    let output = run().wait_with_output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    let again = [
        "mine-30K: index (R=16, L=128, alpha=1.15, seed 0, 2 shards) [1]",
        "mine-30K: it's \"a\" $(run) [0]",
    ];
    assert_eq!(submitted(&output), serde_json::json!(again));
    assert!(sandbox.command("run counts.toml --out local").arg(NAME).output().unwrap().status.success());
    assert_eq!(sandbox.ok("diff local cluster")["compared"], 9);
}
