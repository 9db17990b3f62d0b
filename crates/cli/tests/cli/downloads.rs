use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};

use rangeann_core::{Element, RangeResults};
use rangeann_datasets::cache::disk_usage;
use rangeann_formats::results;
use rangeann_testing::loopback::{Fault, Served, Server};

use crate::{Sandbox, expect_failure, kill_when, stderr};

/// The paper's nine datasets on a loopback mirror.
fn mirrored(rows: usize) -> (Sandbox, Server) {
    let server = Server::start();
    let sandbox = Sandbox { mirror: server.url.clone(), ..Sandbox::new() };
    std::fs::create_dir(sandbox.path("data")).unwrap();
    sandbox.write("data/datasets.toml", server.mirror_paper_suite(rows, 60));
    (sandbox, server)
}

#[test]
fn make_reproduce_runs_every_experiment_on_all_nine_datasets() {
    let (sandbox, _server) = mirrored(1000);
    let output = sandbox.make("reproduce SCALE=1000");
    assert!(output.status.success(), "{}", stderr(&output));
    let names = |file: &str| {
        sandbox
            .rows(&format!("results/paper/{file}.csv"))
            .into_iter()
            .map(|row| row["dataset"].clone())
            .collect::<std::collections::BTreeSet<_>>()
    };
    for file in [
        "datasets",
        "radius-sweep",
        "result-counts",
        "early-stop-metrics",
        "qps-precision",
        "early-stop-effect",
    ] {
        assert_eq!(names(file).len(), 9, "{file}");
    }
    for file in ["size-scaling", "phase-times", "radius-effect", "top-k", "lambda"] {
        assert!(
            !names(file).is_empty() && sandbox.path(&format!("figures/paper/{file}.pdf")).exists(),
            "{file}"
        );
    }
    let sweep = sandbox.rows("results/paper/qps-precision.csv");
    for name in names("datasets") {
        let precise = |row: &&std::collections::HashMap<_, String>| {
            row["average_precision"].parse().is_ok_and(|precision: f64| precision >= 0.99)
        };
        assert!(
            sweep
                .iter()
                .filter(precise)
                .any(|row| row["dataset"] == name && row["rows"] == "1000" && row["algorithm"] == "greedy"),
            "{name}"
        );
    }
    let report = sandbox.text("figures/paper/index.html");
    assert!(
        report.contains("BIGANN-1K")
            && !report.contains("BIGANN-1M")
            && report.contains("FAISS-IVF: it needs Python")
    );
    assert_eq!(sandbox.ok("datasets")["datasets"][0]["rows_on_disk"], 1000);
    assert!(sandbox.make("smoke SCALE=1000 DATASETS=gist,deep").status.success());
}

#[test]
fn an_unreachable_host_stops_the_run_and_names_the_other_suites() {
    let sandbox = Sandbox::new();
    // At the default scale, a small disk would stop the run before the network does.
    let output = sandbox.make("reproduce SCALE=1000");
    for words in ["SUITE=standins", "make demo", "put it at"] {
        expect_failure(&output, words);
    }
    assert!(!stderr(&output).contains("deep") && !sandbox.path("results").exists());
    sandbox.fails("fetch --check", "addresses failed");
}

#[test]
fn a_killed_fetch_resumes_and_two_at_once_share_it() {
    let (sandbox, server) = mirrored(3000);
    server.state().faults.push_back(Fault::Stall(100_000));
    kill_when(sandbox.command("fetch bigann --size 3K"), || {
        disk_usage(&sandbox.path("data/bigann/base.1B.u8bin.partial")) == 100_000
    });
    let children = [0, 1].map(|_| {
        sandbox
            .command("fetch bigann --size 3K")
            .stdout(std::process::Stdio::piped())
            .stderr(std::process::Stdio::piped())
            .spawn()
            .unwrap()
    });
    assert!(
        children.map(|child| child.wait_with_output().unwrap()).iter().all(|output| output.status.success())
    );
    assert_eq!(server.state().bytes_sent, 8 + 3000 * 128 + 8 + 60 * 128);
    sandbox.ok("fetch bigann --size 3K --data-dir clean");
    assert!(
        sandbox.bytes("data/bigann/base.1B.u8bin.crop_nb_3000")
            == sandbox.bytes("clean/bigann/base.1B.u8bin.crop_nb_3000")
    );
    assert_eq!(sandbox.ok("fetch --check bigann gist")["addresses"].as_array().unwrap().len(), 3);
}

#[test]
fn the_proxy_variables_are_respected() {
    let (sandbox, proxy) = (Sandbox::new(), Server::start());
    sandbox.write(
        "datasets.toml",
        format!(
            "[mine]\nmetric = 'ip'\nradius = 0\nbase = '{0}/v.csv'\nqueries = '{0}/v.csv'",
            sandbox.mirror
        ),
    );
    proxy.mirror(&format!("{}/v.csv", sandbox.mirror), Served::new(b"1.5,2.5\n3.5,4.5\n".to_vec()));
    let fetch = |no_proxy| {
        sandbox
            .command("fetch mine")
            .env_remove("RANGEANN_MIRROR")
            .env("http_proxy", &proxy.url)
            .env("no_proxy", no_proxy)
            .output()
            .unwrap()
    };
    expect_failure(&fetch("127.0.0.1"), "cannot be reached");
    assert!(fetch("").status.success() && proxy.state().requests.len() == 1);
}

/// Takes one SOCKS 5 request for a host name, and connects it to `server` whatever the name is.
fn socks_proxy(server: &Server) -> (String, std::thread::JoinHandle<String>) {
    let (listener, server) = (TcpListener::bind("127.0.0.1:0").unwrap(), server.url.replace("http://", ""));
    let address = format!("socks5h://{}", listener.local_addr().unwrap());
    let serve = move || {
        let mut client = listener.accept().unwrap().0;
        let take = |mut client: &TcpStream, count: usize| {
            let mut bytes = vec![0; count];
            client.read_exact(&mut bytes).map(|()| bytes).unwrap()
        };
        take(&client, take(&client, 2)[1].into());
        client.write_all(&[5, 0]).unwrap();
        let host = take(&client, usize::from(take(&client, 5)[4]) + 2);
        client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).unwrap();
        let mut server = TcpStream::connect(server).unwrap();
        let (mut from, mut to) = (client.try_clone().unwrap(), server.try_clone().unwrap());
        std::thread::spawn(move || io::copy(&mut from, &mut to));
        io::copy(&mut server, &mut client).unwrap();
        String::from_utf8_lossy(&host[..host.len() - 2]).into_owned()
    };
    (address, std::thread::spawn(serve))
}

#[test]
fn downloads_go_through_a_socks_proxy() {
    let (sandbox, server) = (Sandbox::new(), Server::start());
    // Nothing listens at this address, so only the proxy can deliver the file.
    let url = format!("{}/v.csv", sandbox.mirror.replace("127.0.0.1", "localhost"));
    sandbox.write(
        "datasets.toml",
        format!("[mine]\nmetric = 'ip'\nradius = 0\nbase = '{url}'\nqueries = '{url}'"),
    );
    server.state().files.insert("/v.csv".into(), Served::new(b"1.5,2.5\n3.5,4.5\n".to_vec()));
    let (address, proxy) = socks_proxy(&server);
    let output = sandbox
        .command("fetch mine")
        .env_remove("RANGEANN_MIRROR")
        .env("ALL_PROXY", address)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    assert_eq!(proxy.join().unwrap(), "localhost");
}

#[test]
fn published_truth_and_counts_are_compared_with_ours() {
    let (sandbox, server) = mirrored(1000);
    let address = "https://dl.fbaipublicfiles.com/billion-scale-ann-benchmarks/GT_10M/ssnpp-10M";
    let catalog = sandbox.text("data/datasets.toml").replace("published_truth.10M", "published_truth.1K");
    let fetched = sandbox.ok("fetch ssnpp --size 1K")["datasets"][0].clone();
    let (base, queries) = (fetched["base"].as_str().unwrap(), fetched["queries"].as_str().unwrap());
    sandbox.ok(&format!(
        "truth --base {base} --queries {queries} --metric sqeuclidean --radius 96236 --out strict.rangeres"
    ));
    server.mirror(address, Served::new(sandbox.bytes("strict.rangeres")));
    sandbox.write("data/datasets.toml", &catalog);
    sandbox.ok("fetch ssnpp --size 1K --published-truth");
    let output = sandbox.make("smoke SCALE=1K DATASETS=ssnpp");
    assert!(output.status.success() && stderr(&output).contains("our truth agrees"), "{}", stderr(&output));

    let mut nothing = RangeResults::default();
    (0..60).for_each(|_| nothing.push(&[], None));
    results::write(&sandbox.path("nothing.rangeres"), &nothing).unwrap();
    sandbox.write("data/FB_ssnpp/ssnpp-10M", sandbox.bytes("nothing.rangeres"));
    expect_failure(&sandbox.make("smoke SCALE=1K DATASETS=ssnpp"), "our truth differs");

    sandbox.write(
        "data/datasets.toml",
        catalog.replace("published_counts.1M = [9728", "published_counts.1K = [9728"),
    );
    expect_failure(&sandbox.make("smoke SCALE=1K DATASETS=bigann"), "more than boundary points explain");
}

#[test]
#[ignore = "takes a minute: `make test-slow` runs it"]
fn a_million_rows_pass_the_smoke_run_through_the_downloader() {
    let (source, server) = (Sandbox::new(), Server::start());
    source.ok("fetch synthetic-million");
    let sandbox = Sandbox { mirror: server.url.clone(), ..Sandbox::new() };
    let mut entry = format!(
        "[synthetic-million]\nsuite = 'smoke'\nelement = '{}'\ndim = 32\nmetric = 'sqeuclidean'\nradius = 1500\nearly_stop_radius = 6000\n",
        Element::U8
    );
    for (key, part, rows) in [("base", "base", "1M"), ("queries", "query", "2K")] {
        let url = format!("https://data.test/{part}.u8bin");
        server.mirror(
            &url,
            Served::new(source.bytes(&format!("data/synthetic/synthetic-million.{part}.u8bin"))),
        );
        entry += &format!("{key} = {{ url = '{url}', rows = '{rows}' }}\n");
    }
    server.state().faults.push_back(Fault::Drop(10_000_000));
    std::fs::create_dir(sandbox.path("data")).unwrap();
    sandbox.write("data/datasets.toml", entry);
    let output = sandbox.make("smoke SUITE=smoke");
    assert!(output.status.success(), "{}", stderr(&output));
    assert_eq!(server.state().bytes_sent, 32_000_008 + 64_008);
    assert!(sandbox.text("figures/smoke-smoke/smoke.svg").contains("synthetic-million-1M"));
}
