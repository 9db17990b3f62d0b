//! Catalogs as people write them.
#![allow(clippy::unwrap_used)]

use std::fs;

use rangeann_datasets::catalog::Catalog;

#[test]
fn catalog_mistakes_have_a_line_and_a_suggestion() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("mine.toml");
    let entry = "[mine]\nmetric = 'cosine'\nradius = 0.1\nqueries = 'q.npy'\nbase = 'b.npy'\n";
    for (text, words) in [
        (format!("{entry}raduis = 1"), "line 6: unknown key `raduis`; did you mean `radius`?"),
        (entry.replace("cosine", "L2"), "line 2: \"l2\" is ambiguous"),
        (entry.replace("'b.npy'", "{ pth = 'b' }"), "line 5: unknown key `pth`; did you mean `path`?"),
        (entry.replace("0.1", "-1"), "negative"),
        (entry.replace("[mine]", "['../up']"), "cannot name a file"),
        (entry.replace("b.npy", "ftp://x/b.npy"), "not an http or https address"),
        (" ".repeat(2 << 20), "too large"),
    ] {
        fs::write(&path, text).unwrap();
        let error = Catalog::load(&[&path]).unwrap_err().to_string();
        assert!(error.contains("mine.toml") && error.contains(words), "{error}");
    }
    fs::write(&path, format!("\u{feff}{}", entry.replace('\n', "\r\n"))).unwrap();
    let catalog = Catalog::load(&[&path]).unwrap();
    assert_eq!((catalog.get("mine").unwrap().radius, catalog.suite("paper").unwrap().len()), (0.1, 9));
    assert!(catalog.get("bigan").unwrap_err().to_string().contains("did you mean `bigann`"));
}
