//! The recall holds for queries that are unlike the base, under every metric.

use rangeann_testing::{Family, documents};

use super::*;

const RECALLS: [f64; 3] = [0.9, 0.99, 0.999];

static BASES: LazyLock<Vec<Data>> = LazyLock::new(|| {
    let of = |metric| {
        let documents = Data::new("documents", metric, 200, |rows, seed| documents(rows, 200, 40, seed));
        [documents, Data::clustered(metric, 48, (2000, 1.5, 0.5))]
    };
    // The two Euclidean metrics differ only in their unit.
    [Metric::Euclidean, Metric::Cosine, Metric::Ip].into_iter().flat_map(of).collect()
});

/// What all cases together have shown. A loss is a multiple of the one that is allowed.
#[derive(Default)]
struct Tally {
    short: Vec<String>,
    lone: Vec<f64>,
    widened: usize,
    intervals: usize,
    above_truth: Vec<String>,
}

fn exact(options: &SearchOptions, max_results: Option<usize>) -> SearchOptions {
    let mut exact = options.clone();
    (exact.recall, exact.max_results) = (1.0, max_results);
    exact
}

impl Tally {
    /// Searches at the radius within which half of the queries have a row that `options` allow.
    fn add(&mut self, label: &str, index: &Index, queries: &Vectors, options: SearchOptions) {
        let some = queries.select((0..queries.len()).step_by(10));
        let mut nearest = index.search(&some, 1e30, &exact(&options, Some(1))).unwrap().into_parts().2;
        nearest.sort_by(f32::total_cmp);
        self.add_at(nearest[nearest.len() / 2].into(), label, index, queries, options);
    }

    fn add_at(
        &mut self,
        radius: f64,
        label: &str,
        index: &Index,
        queries: &Vectors,
        mut options: SearchOptions,
    ) {
        let truth = index.search(queries, radius, &exact(&options, None)).unwrap();
        for recall in RECALLS {
            options.recall = recall;
            let notes = Notes::default();
            let (found, report) = index.search_with_report(queries, radius, &options, &notes).unwrap();
            let (said, lost) = (report.calibration.unwrap(), loss(&truth, &found) / (1.0 - recall));
            assert_eq!(notes.0.lock().unwrap().contains("widened"), said.widened);
            self.widened += usize::from(said.widened);
            self.short.extend((lost > 1.2).then(|| format!("{label} at {recall}: {lost}, {said}")));
            for (real, estimate) in
                accuracy(&truth, &found).into_iter().zip([said.average_precision, said.query_recall])
            {
                assert!(estimate.value >= recall, "{label} at {recall}: {said}");
                self.intervals += usize::from(!said.is_exact());
                self.above_truth
                    .extend((estimate.low > real).then(|| format!("{label}: {real}, {estimate:?}")));
            }
            let (mut searcher, mut alone) =
                (index.searcher(radius, &options).unwrap(), RangeResults::default());
            floats(queries)
                .chunks(queries.dim())
                .for_each(|query| alone.append(searcher.search(query).unwrap()));
            self.lone.push(loss(&truth, &alone) / (1.0 - recall));
        }
    }

    fn check(self) {
        assert!(self.short.is_empty(), "{:#?}", self.short);
        assert!(self.lone.iter().sum::<f64>() <= 1.5 * self.lone.len() as f64, "{:?}", self.lone);
        assert!(
            self.intervals > 0 && 20 * self.above_truth.len() <= self.intervals,
            "{:#?}",
            self.above_truth
        );
    }
}

#[test]
fn each_family_of_queries_keeps_the_recall() {
    for family in Family::ALL {
        let mut tally = Tally::default();
        for data in BASES.iter() {
            let queries = family.queries(&floats(&data.queries), data.base.dim(), 3);
            let queries = Vectors::new(queries, data.base.dim()).unwrap();
            tally.add(&format!("{family:?}, {}", data.name), &data.index, &queries, SearchOptions::default());
        }
        tally.check();
    }
}

#[test]
fn two_words_find_their_documents_alone_and_as_a_minority() {
    for every in [1, 8] {
        let mut tally = Tally::default();
        for data in BASES.iter().step_by(2) {
            let (mut queries, words) = (floats(&data.queries), documents(QUERIES, 200, 2, 4));
            let rows = queries.chunks_mut(200).zip(words.chunks(200));
            rows.step_by(every).for_each(|(query, words)| query.copy_from_slice(words));
            let queries = Vectors::new(queries, 200).unwrap();
            tally.add(
                &format!("one in {every}, {}", data.name),
                &data.index,
                &queries,
                SearchOptions::default(),
            );
        }
        tally.check();
    }
}

#[test]
fn a_filter_that_is_opposed_to_the_queries_keeps_the_recall() {
    let mut tally = Tally::default();
    for data in BASES.iter().skip(1).step_by(2) {
        let (dim, mut options) = (data.base.dim(), SearchOptions::default());
        let below = floats(&data.base).into_iter().step_by(dim).zip(0..).filter(|&(first, _)| first < 0.0);
        options.allow = Some(below.map(|(_, id)| id).collect());
        let above = clusters(3 * QUERIES, dim, (2000, 1.5, 0.5), 5);
        let above = above.chunks(dim).filter(|query| query[0] > 0.3).flatten().copied();
        tally.add(&data.name, &data.index, &Vectors::new(Vec::from_iter(above), dim).unwrap(), options);
    }
    assert!(tally.widened > 0);
    tally.check();
}

#[test]
fn rows_that_drift_as_they_are_added_keep_the_recall() {
    let mut tally = Tally::default();
    for data in BASES.iter() {
        let (dim, trained) = (data.base.dim(), 3 * ROWS / 5);
        let mut index =
            Index::build(&data.base.slice(0..trained), data.index.metric(), &Default::default()).unwrap();
        let drifted =
            |rows: &Vectors| Vectors::new(Family::Shrunk.queries(&floats(rows), dim, 6), dim).unwrap();
        for first in (trained..ROWS).step_by(1000) {
            index.add(&drifted(&data.base.slice(first..first + 1000))).unwrap();
        }
        tally.add(&data.name, &index, &drifted(&data.queries), SearchOptions::default());
    }
    tally.check();
}

#[test]
fn copies_with_one_more_word_keep_the_recall_on_the_very_edge() {
    let data = Data::new("short documents", Metric::Cosine, 128, |rows, seed| documents(rows, 128, 12, seed));
    let (mut rng, mut values, mut tally) =
        (Rng::with_seed(7), floats(&data.base.slice(0..QUERIES)), Tally::default());
    for row in values.chunks_mut(128) {
        let word = std::iter::repeat_with(|| rng.usize(..128)).find(|&word| row[word] == 0.0).unwrap();
        row[word] = 0.48 * length(row);
    }
    tally.add_at(0.1, &data.name, &data.index, &Vectors::new(values, 128).unwrap(), SearchOptions::default());
    assert!(
        tally.short.is_empty() && tally.above_truth.is_empty(),
        "{:?} {:?}",
        tally.short,
        tally.above_truth
    );
}
