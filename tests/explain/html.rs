//! The data in the HTML report. These tests do not run its script.

use serde_json::Value;

use crate::{heapbound, items};

const LEAK: &str = "#include <stdlib.h>
int main(void) {
    char *kept = malloc(7); /* </script><script>alert(1)</script> <!-- /*data*/
    if (!kept) return 1;
    kept[0] = 0;
    return 0;
}
";

#[test]
fn the_page_holds_verdicts_a_path_and_the_heap_and_source_stays_text() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("<img src=x>.c");
    std::fs::write(&file, LEAK).unwrap();
    let output = heapbound(&["analyze", file.to_str().unwrap(), "--format=html"]);
    assert_eq!(output.status.code(), Some(1));
    let page = String::from_utf8(output.stdout).unwrap();
    assert_eq!(page.matches("</script>").count(), 2);
    assert!(["<img", "<!--", "<link", "<script src"].iter().all(|markup| !page.contains(markup)));

    let (_, data) = page.split_once(r#"type="application/json">"#).unwrap();
    let data: Value = serde_json::from_str(data.split_once("</script>").unwrap().0).unwrap();
    let (finding, source) = (&data["findings"][0], &data["files"][0]);
    assert_eq!(finding["rule"], "memory-leak");
    assert!(!items(&finding["path"]).is_empty());
    assert_eq!(source["text"][2], LEAK.lines().nth(2).unwrap());
    assert_eq!(source["verdicts"]["5"], "proved");
    let heaps = source["heaps"][finding["at"]["line"].to_string()].to_string();
    assert!(heaps.contains("kept") && heaps.contains("size = 7"), "{heaps}");
}
