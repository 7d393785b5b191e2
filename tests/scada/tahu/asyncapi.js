// Prints what the AsyncAPI project's own parser finds in the document on standard input.
const { Parser } = require("@asyncapi/parser");

new Parser().parse(require("fs").readFileSync(0, "utf8")).then(({ document, diagnostics }) => {
  const errors = diagnostics.filter((each) => each.severity === 0).map((each) => each.message);
  console.log(JSON.stringify({ errors, channels: document ? document.channels().all().length : 0 }));
});
