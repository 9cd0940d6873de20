"""PDF text, under a heading for each page. PDFium is not thread-safe, so this runs in a worker process."""

from bats_server.documents.document import Document, UnreadableError

MAX_PAGES = 500


def read_pdf(data: bytes, url: str) -> Document:
    import pypdfium2

    try:
        with pypdfium2.PdfDocument(data) as pdf:
            if len(pdf) > MAX_PAGES:
                raise UnreadableError(f"it is a PDF of {len(pdf)} pages, over the limit of {MAX_PAGES}")
            title = pdf.get_metadata_value("Title")
            # PDFium marks a word that was hyphenated at a line's end with U+FFFE.
            pages = [page.get_textpage().get_text_bounded().replace("\ufffe", "").strip() for page in pdf]
    except pypdfium2.PdfiumError as error:
        problem = "needs a password" if "password" in str(error).lower() else "is damaged"
        raise UnreadableError(f"it is a PDF that {problem}") from None
    if not any(pages):
        raise UnreadableError("it is a scanned PDF: its pages are images, with no text to read")
    sections = (f"## Page {number}\n\n{text or '(no text)'}" for number, text in enumerate(pages, 1))
    return Document(url, title, "\n\n".join(sections))
