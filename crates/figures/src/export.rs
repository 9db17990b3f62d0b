//! A figure's SVG as SVG, PNG or PDF, with the bundled font so that no system font is needed.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use rangeann_core::{Error, Result, files};
use resvg::{tiny_skia, usvg};

static FONTS: LazyLock<Arc<usvg::fontdb::Database>> = LazyLock::new(|| {
    let mut fonts = usvg::fontdb::Database::new();
    fonts.load_font_data(dejavu::sans::regular().to_vec());
    Arc::new(fonts)
});

/// A PNG is scaled down to at most this many pixels.
const MOST_PIXELS: f32 = 40e6;

pub(crate) fn write(path: &Path, svg: &str) -> Result<()> {
    let failed = |error: &dyn std::fmt::Display| Error::format(path, format!("cannot be drawn: {error}"));
    let tree = || {
        usvg::Tree::from_str(svg, &usvg::Options { fontdb: FONTS.clone(), ..Default::default() })
            .map_err(|error| failed(&error))
    };
    match files::extension(path).as_str() {
        "svg" => files::write(path, svg),
        "png" => {
            let tree = tree()?;
            let scale = (MOST_PIXELS / tree.size().width() / tree.size().height()).sqrt().min(1.0);
            let pixmap = tiny_skia::Pixmap::new(
                (tree.size().width() * scale) as u32,
                (tree.size().height() * scale) as u32,
            );
            let mut pixmap = pixmap.ok_or_else(|| failed(&"it is empty"))?;
            resvg::render(&tree, tiny_skia::Transform::from_scale(scale, scale), &mut pixmap.as_mut());
            files::write(path, pixmap.encode_png().map_err(|error| failed(&error))?)
        }
        "pdf" => files::write(
            path,
            svg2pdf::to_pdf(&tree()?, Default::default(), svg2pdf::PageOptions { dpi: 300.0 })
                .map_err(|error| failed(&error))?,
        ),
        _ => Err(Error::format(path, "a figure's name ends in .svg, .png or .pdf")),
    }
}
