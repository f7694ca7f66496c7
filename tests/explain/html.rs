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

fn data_of(page: &str) -> Value {
    let (_, data) = page.split_once(r#"type="application/json">"#).unwrap();
    serde_json::from_str(data.split_once("</script>").unwrap().0).unwrap()
}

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

    let data = data_of(&page);
    let (finding, source) = (&data["findings"][0], &data["files"][0]);
    assert_eq!(finding["rule"], "memory-leak");
    assert!(!items(&finding["path"]).is_empty());
    assert_eq!(source["text"][2], LEAK.lines().nth(2).unwrap());
    assert_eq!(source["verdicts"]["5"], "proved");
    let heaps = finding["heap"].to_string();
    assert!(heaps.contains("lost") && heaps.contains("size = 7"), "{heaps}");
}

/// Executions reach the line with a live block and with a freed one, and only one of them fails.
#[test]
fn the_heap_is_that_of_the_failing_path() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("freed.c");
    let source = "#include <stdlib.h>
char *text;
int main(int count, char **arguments) {
    char *block = text = malloc(7);
    if (!block) return 1;
    if (count > 2) free(block);
    block[0] = 0;
}";
    std::fs::write(&file, source).unwrap();
    let output = heapbound(&["analyze", file.to_str().unwrap(), "--format=html"]);
    let data = data_of(&String::from_utf8(output.stdout).unwrap());
    let [finding] = items(&data["findings"]) else { panic!("{data}") };
    let heap = &finding["heap"];
    let kinds: Vec<_> = items(&heap["shapes"]).iter().map(|shape| &shape["kind"]).collect();
    assert_eq!(kinds[..2], ["variable", "freed"], "{heap}");
}
