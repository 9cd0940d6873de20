"""Pages and PDFs to serve."""

import io
import zipfile

FILLER = "The harbour office keeps a record of tides, cargo and repairs, and reviews it every season. "


def article(*paragraphs, title="Harbour notes", head=""):
    body = "".join(f"<p>{paragraph}</p>" for paragraph in paragraphs)
    return (
        f"<!doctype html><html><head>{head}<title>{title}</title></head><body>"
        '<nav><a href="/">Home</a> <a href="/shop">Gift shop</a></nav>'
        f"<article><h1>{title}</h1>{body}</article><footer>All rights reserved</footer></body></html>"
    )


def long_text(paragraphs, **planted):
    """Numbered paragraphs. `p7="…"` replaces the seventh."""
    return "\n\n".join(planted.get(f"p{n}", f"Entry {n}. {FILLER * 2}".strip()) for n in range(paragraphs))


def drawn(*lines):
    """A page of `(x, y, text)` or `(x, y, text, size)`, drawn in that order."""
    return [f"BT /F1 {(*size, 10)[0]} Tf {x} {y} Td ({text}) Tj ET" for x, y, text, *size in lines]


SCAN = "q 612 0 0 792 0 0 cm BI /W 1 /H 1 /BPC 8 /CS /G /F /AHx ID 80> EI Q"


def package(parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def pdf(*pages):
    """Each page is a line of text, or a list of drawing operators."""
    kids = " ".join(f"{4 + 2 * n} 0 R" for n in range(len(pages)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R >>",
        f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} >>",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    for n, text in enumerate(pages):
        stream = "\n".join(drawn((72, 720, text, 12)) if text and isinstance(text, str) else text)
        objects += [
            "<< /Type /Page /Parent 2 0 R /MediaBox [0 0 612 792] "
            f"/Resources << /Font << /F1 3 0 R >> >> /Contents {5 + 2 * n} 0 R >>",
            f"<< /Length {len(stream)} >>\nstream\n{stream}\nendstream",
        ]
    out, table = "%PDF-1.4\n", ""
    for number, body in enumerate(objects, 1):
        table += f"{len(out):010d} 00000 n \n"
        out += f"{number} 0 obj\n{body}\nendobj\n"
    size = len(objects) + 1
    trailer = f"trailer\n<< /Size {size} /Root 1 0 R >>\nstartxref\n{len(out)}\n%%EOF\n"
    return f"{out}xref\n0 {size}\n0000000000 65535 f \n{table}{trailer}".encode()
