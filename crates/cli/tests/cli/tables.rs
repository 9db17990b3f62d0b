//! Results as tables, an index's rows, and the flags that go by a column.

use super::*;

const POSTS: &str =
    "id,lang,text,x,y\n@a/b,en,first,0,0\n007,de,zweite,0,0.5\nc,en,third,0,1\nd,de,vierte,9,9\n";
const READ: &str = "--id-column id --column x,y";

fn with_posts() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("posts.csv", POSTS);
    sandbox.write("q.csv", "x,y\n0,0.125\n9,8\n");
    sandbox.ok(&format!("build --base posts.csv {READ} --metric euclidean --out i"));
    sandbox
}

fn printed(sandbox: &Sandbox, line: &str) -> String {
    let output = sandbox.command(line).output().unwrap();
    assert!(output.status.success(), "{line}: {}", stderr(&output));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn ids_stay_as_they_were_given_except_where_csv_says_that_it_guarded_them() {
    let (sandbox, search) = (with_posts(), "search --index i --queries q.csv");
    assert_eq!(
        sandbox.ok(&format!("{search} --top-k 2 --out o.jsonl"))["truncated_queries"],
        serde_json::json!([])
    );
    assert!(sandbox.text("o.jsonl").starts_with("{\"query\":0,\"id\":\"@a/b\",\"distance\":0.125}\n{\"query\":0,\"id\":\"007\",\"distance\":0.375}\n{\"query\":1,\"id\":\"d\""));
    assert!(sandbox.notes(&format!("{search} --radius 0.2 --out o.csv")).contains("1 of the ids"));
    assert_eq!(
        printed(&sandbox, &format!("{search} --top-k 1 --radius 0.5 --out -")),
        "query,id,distance\n0,'@a/b,0.125\n"
    );
    assert_eq!(printed(&sandbox, &format!("{search} --radius 0.9 --count")), "query,count\n0,3\n1,0\n");
    sandbox.fails(&format!("{search} --radius 1 --count --out o.rangeres"), "this is a table");
    sandbox.fails(&format!("{search} --out o.csv"), "--radius");
    sandbox.fails(&format!("{search} --top-k 0 --out o.csv"), "at least 1");

    for (id, written) in [("7", "7"), ("\"7\"", "\"7\"")] {
        sandbox.write("one.jsonl", format!("{{\"id\":{id},\"embedding\":[1.5,2]}}\n"));
        sandbox.ok("build --base one.jsonl --id-column id --metric euclidean --out one");
        sandbox.ok("get --index one --out one.parquet");
        sandbox.ok("build --base one.parquet --id-column id --metric euclidean --out two");
        sandbox.ok("get --index two --out two.jsonl");
        assert_eq!(sandbox.text("two.jsonl"), format!("{{\"id\":{written},\"embedding\":[1.5,2]}}\n"));
    }
}

#[test]
fn a_grown_index_gives_its_rows_back_and_serves_as_a_base() {
    let sandbox = with_posts();
    sandbox.write("new.csv", "id,x,y\nc,9,9.5\ne,5,5\n");
    sandbox.fails("add --index i --base new.csv --id-column id", "--replace");
    assert_eq!(sandbox.ok("add --index i --base new.csv --id-column id --replace")["replaced"], 1);
    sandbox.write("ids.txt", "e\nc\n");
    assert_eq!(
        printed(&sandbox, "get --index i --ids ids.txt --out -"),
        "id,embedding\ne,\"[5,5]\"\nc,\"[9,9.5]\"\n"
    );
    assert_eq!(
        printed(&sandbox, "dedup --base i --radius 0.5 --out -"),
        "id,group,distance\n'@a/b,'@a/b,0\n007,'@a/b,0.5\nd,d,0\nc,d,0.5\n"
    );
    sandbox.fails("truth --base i --queries q.csv --radius 1 --out o.rangeres", "has lost rows");
    sandbox.ok("get --index i --out all.npy");
    assert_eq!(sandbox.ok("info all.npy")["rows"], 5);
}

#[test]
fn a_column_keeps_groups_apart_and_shows_real_pairs() {
    let (sandbox, base) = (with_posts(), format!("--base posts.csv {READ} --metric euclidean"));
    assert_eq!(
        printed(&sandbox, &format!("dedup {base} --radius 1 --within lang --pairs -")),
        "a,b,distance\n'@a/b,c,1\n"
    );
    sandbox.write("old.csv", "id,lang,x,y\nz,de,0,0\n");
    let against =
        printed(&sandbox, &format!("dedup {base} --radius 1 --within lang --against old.csv --out -"));
    assert_eq!(against, "id,group,distance\n007,z,0.5\n");
    sandbox.fails(&format!("dedup {base} --radius 1 --within tongue --out -"), "tongue");
    let shown = printed(&sandbox, &format!("radius {base} --show text"));
    assert!(shown.contains("Just within 0.5:\n  0.5        zweite\n             third\n"), "{shown}");
}

#[test]
fn positions_are_searched_as_f64_from_files_and_pipes() {
    let sandbox = Sandbox::new();
    sandbox
        .write("base.csv", "lat,lon\n48.8583701,2.2944813\n48.8583711,2.2944813\n-33.8567844,151.2152967\n");
    sandbox.write("q.csv", "lat,lon\n48.8583712,2.2944813\n");
    let mut build = sandbox.command("build --base - --metric euclidean --out i");
    assert!(
        build.stdin(fs::File::open(sandbox.path("base.csv")).unwrap()).output().unwrap().status.success()
    );
    assert_eq!(sandbox.ok("info i")["element"], "f64");
    for source in ["search --index i", "truth --base base.csv --metric euclidean"] {
        let found = printed(&sandbox, &format!("{source} --queries q.csv --radius 5e-7 --out -"));
        assert!(
            found.starts_with("query,id,distance\n0,1,0.0000001") && found.lines().count() == 2,
            "{found}"
        );
    }
}

#[test]
fn hashes_are_read_from_text() {
    let sandbox = Sandbox::new();
    sandbox.write("h.jsonl", "[0, 255]\n[7, 255]\n");
    sandbox.ok("build --base h.jsonl --metric hamming --out i");
    sandbox.ok("add --index i --base h.jsonl");
    assert_eq!(
        printed(&sandbox, "search --index i --queries h.jsonl --radius 2 --count"),
        "query,count\n0,2\n1,2\n"
    );
    assert_eq!(sandbox.ok("add --index new --base h.jsonl --metric hamming")["element"], "u8");
    sandbox.write("wide.jsonl", "[0, 256]\n");
    sandbox.fails("add --index i --base wide.jsonl", "not bytes");
}

#[test]
fn results_in_any_table_can_be_scored_and_described() {
    let sandbox = Sandbox::new();
    sandbox.write("base.csv", "x,y\n0,0\n0,0.5\n9,9\n");
    sandbox.write("q.csv", "x,y\n0,0.125\n9,8.5\n50,50\n");
    let truth = "truth --base base.csv --queries q.csv --metric euclidean";
    sandbox.ok(&format!("{truth} --radius 1 --out all.rangeres"));
    for table in ["some.parquet", "some.jsonl"] {
        for (radius, matches) in [(0.4, 2), (0.01, 0)] {
            sandbox.ok(&format!("{truth} --radius {radius} --out {table}"));
            let score = sandbox.ok(&format!("score --truth all.rangeres --results {table}"));
            assert_eq!([&score["found"], &score["true_matches"], &score["wrong"]], [matches, 3, 0]);
        }
        sandbox.ok(&format!("{truth} --radius 1 --out {table}"));
        let facts = sandbox.ok(&format!("info {table}"));
        assert!(facts["kind"] == "results" && facts["matches"] == 3, "{facts}");
    }
}
