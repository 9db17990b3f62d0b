//! One HTTP request for a range of a file, and what its answer means (RFC 9110, sections 13 and 14).

use std::time::{Duration, SystemTime};

use reqwest::blocking::{Client, Response};
use reqwest::header::{self, HeaderMap};
use reqwest::{StatusCode, Url};
use serde::{Deserialize, Serialize};

/// Why an attempt ended early.
#[derive(Debug)]
pub(super) enum Failure {
    /// No connection could be made.
    Unreachable(String),
    /// Trying again may help, after `wait` if the server named one.
    Passing {
        cause: String,
        wait: Option<Duration>,
    },
    /// The file on the server is not the one that was partly fetched.
    Changed,
    Final(String),
    Local(rangeann_core::Error),
}

impl Failure {
    pub(super) fn passing(cause: impl ToString) -> Self {
        Self::Passing { cause: cause.to_string(), wait: None }
    }

    pub(super) fn into_cause(self) -> String {
        match self {
            Self::Unreachable(cause) | Self::Passing { cause, .. } | Self::Final(cause) => cause,
            Self::Changed => "the file on the server has changed".into(),
            Self::Local(error) => error.to_string(),
        }
    }
}

impl From<rangeann_core::Error> for Failure {
    fn from(error: rangeann_core::Error) -> Self {
        Self::Local(error)
    }
}

/// What identifies one version of a file on a server.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Version {
    etag: Option<String>,
    last_modified: Option<String>,
    pub(super) length: Option<u64>,
}

impl Version {
    /// A weak tag must not go in `If-Range`, and a date only when there is no tag at all.
    pub(super) fn if_range(&self) -> Option<&str> {
        match &self.etag {
            Some(etag) => Some(etag.as_str()).filter(|etag| !etag.starts_with("W/")),
            None => self.last_modified.as_deref(),
        }
    }

    pub(super) fn contradicts(&self, other: &Self) -> bool {
        fn differ<T: PartialEq>(a: &Option<T>, b: &Option<T>) -> bool {
            a.is_some() && b.is_some() && a != b
        }
        differ(&self.length, &other.length)
            || differ(&self.etag, &other.etag)
            || (self.etag.is_none() && differ(&self.last_modified, &other.last_modified))
    }
}

pub(super) struct Answer {
    pub(super) body: Response,
    /// Where in the file the body starts.
    pub(super) offset: u64,
    /// Where it ends, if the server honoured the range.
    pub(super) end: Option<u64>,
    pub(super) version: Version,
}

/// An error with its causes, which say more than it does.
pub(super) fn describe(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.last().map_or_else(String::new, ToString::to_string)
}

pub(super) fn client(stall: Duration) -> Result<Client, Failure> {
    // In the blocking client the timeout runs anew for each read, so it catches a stall and lets a
    // long download go on. Proxy variables and up to ten redirects are honoured by default.
    let builder = Client::builder().user_agent(concat!("rangeann/", env!("CARGO_PKG_VERSION")));
    builder
        .timeout(stall)
        .connect_timeout(stall.min(Duration::from_secs(10)))
        .build()
        .map_err(|error| Failure::Final(describe(&error)))
}

/// The address to ask: `https://host/path` is at `mirror/host/path`.
pub(super) fn mirrored(url: &str, mirror: Option<&str>) -> String {
    match mirror.zip(url.split_once("://")) {
        Some((mirror, (_, rest))) => format!("{}/{rest}", mirror.trim_end_matches('/')),
        None => url.to_owned(),
    }
}

/// Asks for the bytes from `start` to before `end`, provided that the file is still `version`.
pub(super) fn get(
    client: &Client,
    url: &str,
    start: u64,
    end: Option<u64>,
    version: &Version,
) -> Result<Answer, Failure> {
    let url = Url::parse(url).map_err(|error| Failure::Final(format!("not an address: {error}")))?;
    let last = end.map_or_else(String::new, |end| (end - 1).to_string());
    let mut request = client
        .get(url)
        .header(header::ACCEPT_ENCODING, "identity")
        .header(header::RANGE, format!("bytes={start}-{last}"));
    if let Some(validator) = version.if_range().filter(|_| start > 0) {
        request = request.header(header::IF_RANGE, validator);
    }
    let body = request.send().map_err(|error| match describe(&error) {
        cause if error.is_connect() => Failure::Unreachable(cause),
        cause if error.is_redirect() || error.is_builder() => Failure::Final(cause),
        cause => Failure::passing(cause),
    })?;
    let (status, headers) = (body.status(), body.headers());
    let (offset, end, length) = match status {
        StatusCode::OK => (0, None, body.content_length()),
        StatusCode::PARTIAL_CONTENT => {
            let range = text(headers, header::CONTENT_RANGE).as_deref().and_then(parse_content_range);
            let range = range.filter(|&(offset, end, _)| offset <= start && start < end);
            let (offset, end, length) = range
                .ok_or_else(|| Failure::Final("the server sent another range than was asked for".into()))?;
            (offset, Some(end), length)
        }
        StatusCode::RANGE_NOT_SATISFIABLE if start > 0 => return Err(Failure::Changed),
        _ if matches!(status.as_u16(), 408 | 425 | 429 | 500 | 502..=504) => {
            return Err(Failure::Passing {
                cause: format!("the server answered {status}"),
                wait: retry_after(headers),
            });
        }
        _ => return Err(Failure::Final(format!("the server answered {status}"))),
    };
    if let Some(encoding) = text(headers, header::CONTENT_ENCODING).filter(|encoding| encoding != "identity")
    {
        return Err(Failure::Final(format!(
            "the server sent the file encoded as {encoding}, though asked not to"
        )));
    }
    let version = Version {
        etag: text(headers, header::ETAG),
        last_modified: text(headers, header::LAST_MODIFIED),
        length,
    };
    Ok(Answer { body, offset, end, version })
}

fn text(headers: &HeaderMap, name: header::HeaderName) -> Option<String> {
    Some(headers.get(name)?.to_str().ok()?.trim().to_owned())
}

/// `bytes 0-7/1000` as its start, its end and the file's length, which may be `*`.
fn parse_content_range(value: &str) -> Option<(u64, u64, Option<u64>)> {
    let (range, length) = value.strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    Some((first.parse().ok()?, last.parse::<u64>().ok()?.checked_add(1)?, length.parse().ok()))
}

/// Either a number of seconds or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = text(headers, header::RETRY_AFTER)?;
    let until = || httpdate::parse_http_date(&value).ok()?.duration_since(SystemTime::now()).ok();
    value.parse().ok().map(Duration::from_secs).or_else(until)
}
