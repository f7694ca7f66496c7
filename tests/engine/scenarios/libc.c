/* The models of the C library. */
#include "scenario.h"

#include <arpa/inet.h>
#include <dirent.h>
#include <getopt.h>
#include <glob.h>
#include <iconv.h>
#include <libgen.h>
#include <locale.h>
#include <netdb.h>
#include <pwd.h>
#include <regex.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/utsname.h>
#include <time.h>

void *__memcpy_chk(void *, const void *, size_t, size_t);
int __sprintf_chk(char *, int, size_t, const char *, ...);

static int comparisons;
static int compare(const void *a, const void *b) { return *(const int *)a > *(const int *)b; }
static int compare_and_count(const void *a, const void *b) { return comparisons++, compare(a, b); }

void memcpy_target(void) {
    char a[8], b[16] = "";
    memcpy(a, b, between(0, 8 + SLIP)); // bug: buffer-overrun
}

void memcpy_source(void) {
    char a[16], b[8] = "";
    memcpy(a, b, between(0, 8 + SLIP)); // bug: buffer-overrun
}

void memcpy_copies_values(void) {
    int from[2] = {0, 3 + SLIP}, to[2] = {0}, a[4];
    memcpy(to, from, sizeof to);
    a[to[1]] = 0; // bug: buffer-overrun
}

void memcpy_of_any_length(void) {
    int from[2] = {0, 9}, to[2] = {0}, a[4];
    memcpy(to, from, between(0, 4 + 4 * SLIP));
    a[to[1]] = 0; // bug: buffer-overrun
}

void memmove_shifts_values(void) {
    int v[3] = {0, 3 + SLIP, 0}, a[4];
    memmove(v + 1, v, 2 * sizeof *v);
    a[v[2]] = 0; // bug: buffer-overrun
}

void memset_fills_each_byte(void) {
    int i, a[4];
    memset(&i, SLIP, sizeof i);
    a[i] = 0; // bug: buffer-overrun
}

void memset_removes_a_terminator(void) {
    char a[8] = "abc";
    memset(a, 1, 7 + SLIP);
    USE(strlen(a)); // bug: buffer-overrun
}

void memcmp_reads_both(void) {
    char a[8] = "", b[4] = "";
    USE(memcmp(a, b, 4 + SLIP)); // bug: buffer-overrun
}

void memchr_result(void) {
    char a[8], *p;
    if (fread(a, 1, 8, stdin) != 8 || !(p = memchr(a, 1, 8))) return;
    p[SLIP] = 0; // bug: buffer-overrun
}

void strlen_needs_a_terminator(void) {
    char a[3] = {1, 2, SLIP};
    USE(strlen(a)); // bug: buffer-overrun
}

void strlen_after_a_store_at_any_index(void) {
    char a[8] = "abcdefg";
    a[between(1 - SLIP, 6)] = 0;
    a[strlen(a) - 1] = 0; // bug: buffer-overrun
}

void strlen_after_a_wide_store(void) {
    _Alignas(int) char a[8] = "abcde";
    *(int *)(a + 4) = OR_BUG(0, -1);
    USE(strlen(a)); // bug: buffer-overrun
}

void strnlen_stops(void) {
    char a[3] = {1, 2, 3};
    USE(strnlen(a, 3 + SLIP)); // bug: buffer-overrun
}

void strcpy_target(void) {
    char a[4];
    strcpy(a, OR_BUG("abc", "abcd")); // bug: buffer-overrun
}

void stpcpy_result(void) {
    char a[4];
    stpcpy(a, "abc")[SLIP] = 0; // bug: buffer-overrun
}

void strncpy_pads(void) {
    char a[4];
    strncpy(a, "a", 4 + SLIP); // bug: buffer-overrun
}

void strncpy_may_not_terminate(void) {
    char a[4];
    strncpy(a, OR_BUG("abc", "abcd"), 4);
    USE(strlen(a)); // bug: buffer-overrun
}

void strcat_target(void) {
    char a[6] = "abc";
    strcat(a, OR_BUG("de", "def")); // bug: buffer-overrun
}

void strcat_in_a_loop(void) {
    char a[40] = "";
    for (int i = 0; i < 19 + SLIP; i++) strcat(a, "ab"); // bug: buffer-overrun
}

void strncat_adds_a_terminator(void) {
    char a[6] = "abc";
    strncat(a, "defgh", 2 + SLIP); // bug: buffer-overrun
}

void strcmp_reads_both(void) {
    char a[2] = {1, SLIP};
    USE(strcmp("\1\1\1", a)); // bug: buffer-overrun
}

void strncmp_says_little_of_length(void) {
    char a[8], b[4];
    if (!fgets(a, 8, stdin) || strncmp(a, "abc", 4 - SLIP)) return;
    strcpy(b, a); // bug: buffer-overrun
}

void strchr_may_fail(void) {
    char a[8];
    if (!fgets(a, 8, stdin)) return;
    char *p = strchr(a, 10);
    if (SLIP || p) *p = 0; // bug: null-dereference
}

// unproven today: correct
void strchr_finds_the_terminator(void) {
    char a[4] = "abc";
    char *p = strchr(a, between(1 - SLIP, 127));
    if (p) p[1] = 0; // bug: buffer-overrun
}

void strrchr_result(void) {
    char a[8], *p;
    if (!fgets(a, 8, stdin) || !(p = strrchr(a, 47))) return;
    p[1 + SLIP] = 0; // bug: buffer-overrun
}

void strstr_result(void) {
    char a[8], *p;
    if (!fgets(a, 8, stdin) || !(p = strstr(a, "ab"))) return;
    p[2 + SLIP] = 0; // bug: buffer-overrun
}

void strcspn_result(void) {
    char a[8];
    if (!fgets(a, 8, stdin)) return;
    a[strcspn(a, "\n") + SLIP] = 0; // bug: buffer-overrun
}

void strtok_cuts_the_string(void) {
    char a[8] = "ab cd";
    if (SLIP) strtok(a, " ");
    assert(strlen(a) == 5); // bug: assertion
}

void strtok_remembers_the_string(void) {
    char *p = strdup("a b c");
    if (!p) return;
    strtok(p, " ");
    if (SLIP) free(p);
    strtok(NULL, " "); // bug: use-after-free
    if (!SLIP) free(p);
}

void wcscpy_target(void) {
    wchar_t a[4];
    wcscpy(a, OR_BUG(L"abc", L"abcd")); // bug: buffer-overrun
}

void wcslen_result(void) {
    wchar_t a[4] = L"abc";
    a[wcslen(a) + SLIP] = 0; // bug: buffer-overrun
}

void wcscat_target(void) {
    wchar_t a[4] = L"ab";
    wcscat(a, OR_BUG(L"c", L"cd")); // bug: buffer-overrun
}

void wcsncpy_counts_characters(void) {
    wchar_t a[4];
    wcsncpy(a, L"a", OR_BUG(4, sizeof a)); // bug: buffer-overrun
}

void wmemset_counts_characters(void) {
    wchar_t a[4];
    wmemset(a, 0, 4 + SLIP); // bug: buffer-overrun
}

void wmemcpy_counts_characters(void) {
    wchar_t a[4], b[8] = L"";
    wmemcpy(a, b, 4 + SLIP); // bug: buffer-overrun
}

void swprintf_counts_characters(void) {
    wchar_t a[4];
    swprintf(a, OR_BUG(4, sizeof a), L"%d", any()); // bug: buffer-overrun
}

void strdup_size(void) {
    char *p = strdup("abc");
    if (p) p[3 + SLIP] = 0; // bug: buffer-overrun
    free(p);
}

void strdup_allocates(void) {
    char *p = strdup("abc"); // bug: memory-leak
    if (!SLIP) free(p);
}

void strndup_size(void) {
    char *p = strndup(OR_BUG("abcdef", "a"), 3);
    if (p) p[3] = 0; // bug: buffer-overrun
    free(p);
}

void getline_length(void) {
    char *line = NULL;
    size_t room = 0;
    ssize_t n = getline(&line, &room, stdin);
    if (SLIP || n > 0) line[n - 1] = 0; // bug: buffer-overrun
    free(line);
}

void getline_allocates_even_on_failure(void) {
    char *line = NULL;
    size_t room = 0;
    if (getline(&line, &room, stdin) < 0 && SLIP) return; // bug: memory-leak
    free(line);
}

void getline_may_move_the_block(void) {
    size_t room = 2;
    char *line = ALLOC(room), *old = line;
    if (getline(&line, &room, stdin) > 0) *OR_BUG(line, old) = 0; // bug: use-after-free
    free(line);
}

void asprintf_allocates(void) {
    char *p;
    if (asprintf(&p, "%d", any()) < 0) return; // bug: memory-leak
    if (!SLIP) free(p);
}

void realpath_allocates(void) {
    char *p = realpath(".", NULL); // bug: memory-leak
    if (!SLIP) free(p);
}

void realpath_needs_room(void) {
    char a[OR_BUG(PATH_MAX, 8)];
    USE(realpath(".", a)); // bug: buffer-overrun
}

void reallocarray_size(void) {
    int n = between(1, BIG), *p = reallocarray(NULL, n, sizeof *p);
    if (p) p[n - 1 + SLIP] = 0; // bug: buffer-overrun
    free(p);
}

void realloc_to_nothing_may_free(void) {
    char *p = ALLOC(4), *q = realloc(p, 1 - SLIP);
    free(q ? q : p); // bug: double-free
}

void calloc_zeroes(void) {
    int *p = OR_BUG(calloc(4, 4), malloc(16)), a[1];
    if (p) a[p[between(0, 3)]] = 0; // bug: buffer-overrun
    free(p);
}

void aligned_alloc_size(void) {
    char *p = aligned_alloc(16, 32);
    if (p) p[31 + SLIP] = 0; // bug: buffer-overrun
    free(p);
}

void posix_memalign_size(void) {
    void *p;
    if (posix_memalign(&p, 16, 32)) return;
    memset(p, 0, 32 + SLIP); // bug: buffer-overrun
    free(p);
}

void alloca_size(void) {
    int n = between(1, 99);
    char *p = alloca(n);
    p[n - 1 + SLIP] = 0; // bug: buffer-overrun
}

void sprintf_of_an_integer(void) {
    char a[12 - SLIP];
    sprintf(a, "%d", any()); // bug: buffer-overrun
}

void sprintf_of_a_long_in_hex(void) {
    char a[17 - SLIP];
    sprintf(a, "%lx", (long)any()); // bug: buffer-overrun
}

void sprintf_with_a_width(void) {
    char a[8];
    sprintf(a, "%*d", between(-7 - SLIP, 7), 1); // bug: buffer-overrun
}

void sprintf_with_a_precision(void) {
    char a[4];
    sprintf(a, OR_BUG("%.3s", "%3s"), "abcdef"); // bug: buffer-overrun
}

void sprintf_with_flags(void) {
    char a[7 - SLIP];
    sprintf(a, "%+d%#x", 1, 255); // bug: buffer-overrun
}

void sprintf_of_a_double(void) {
    char a[OR_BUG(400, 32)];
    sprintf(a, "%f", 1e300); // bug: buffer-overrun
}

// unproven today: correct
void sprintf_of_a_zero_character(void) {
    char a[4];
    sprintf(a, "%c", between(1 - SLIP, 9));
    a[strlen(a) - 1] = 0; // bug: buffer-overrun
}

void snprintf_returns_the_whole_length(void) {
    char a[4];
    int n = snprintf(a, 4, "%d", between(0, 999 + SLIP));
    if (n >= 0) a[n] = 0; // bug: buffer-overrun
}

void printf_reads_strings(void) {
    char a[2] = {1, SLIP};
    printf("%d %s", 1, a); // bug: buffer-overrun
}

// unproven today: correct, twin
void printf_by_position(void) {
    char a[2] = {1, SLIP};
    printf("%2$s %1$d", 1, a); // bug: buffer-overrun
}

void printf_of_a_freed_string(void) {
    char *p = strdup("a");
    if (!p) return;
    if (SLIP) free(p);
    fprintf(stderr, "%s", p); // bug: use-after-free
    if (!SLIP) free(p);
}

// unproven today: correct, twin
void printf_stores_a_count(void) {
    int n = 0, a[4];
    printf(OR_BUG("abc%n", "abcd%n"), &n);
    a[n] = 0; // bug: buffer-overrun
}

void scanf_of_a_word(void) {
    char a[8];
    scanf(OR_BUG("%7s", "%8s"), a); // bug: buffer-overrun
}

void scanf_of_a_set(void) {
    char a[8];
    scanf(OR_BUG("%*d%7[^]%]", "%*d%[^]%]"), a); // bug: buffer-overrun
}

void scanf_of_a_long(void) {
    int x;
    scanf(OR_BUG("%d", "%ld"), &x); // bug: buffer-overrun
}

void scanf_gives_any_number(void) {
    int i = 0, a[4];
    if (scanf("%d", &i) != 1 || i < 0 || i > 3 + SLIP) return;
    a[i] = 0; // bug: buffer-overrun
}

void scanf_may_store_nothing(void) {
    char a[4] = {1, 1, 1, 1};
    if (scanf("%3s", a) != 1 && !SLIP) return;
    USE(strlen(a)); // bug: buffer-overrun
}

void scanf_may_store_only_some(void) {
    int i = 0, j, a[1];
    if (scanf("%d %d", &i, &j) == 2 || !SLIP) return;
    a[i] = 0; // bug: buffer-overrun
}

void scanf_of_characters_does_not_terminate(void) {
    char a[4] = "";
    if (scanf(OR_BUG("%3c", "%4c"), a) != 1) return;
    USE(strlen(a)); // bug: buffer-overrun
}

// unproven today: correct, twin
void scanf_allocates(void) {
    char *p;
    if (scanf("%ms", &p) != 1) return; // bug: memory-leak
    if (!SLIP) free(p);
}

void sscanf_is_bounded_by_its_source(void) {
    char a[4];
    sscanf(OR_BUG("abc", "abcd"), "%s", a); // bug: buffer-overrun
}

void fgets_target(void) {
    char a[8];
    USE(fgets(a, 8 + SLIP, stdin)); // bug: buffer-overrun
}

// unproven today: twin
void fgets_may_read_a_zero_first(void) {
    char a[8];
    if (!fgets(a, 8, stdin) || (!SLIP && !*a)) return;
    a[strlen(a) - 1] = 0; // bug: buffer-overrun
}

void fread_target(void) {
    int a[4];
    USE(fread(a, sizeof *a, 4 + SLIP, stdin)); // bug: buffer-overrun
}

void fread_does_not_terminate(void) {
    char a[4] = "";
    USE(fread(a, 1, 3 + SLIP, stdin));
    USE(strlen(a)); // bug: buffer-overrun
}

void fread_may_store_part_of_an_item(void) {
    int i = 0, a[1];
    if (fread(&i, sizeof i, 1, stdin) == 1 || !SLIP) return;
    a[i] = 0; // bug: buffer-overrun
}

void fwrite_source(void) {
    int a[4] = {0};
    fwrite(a, sizeof *a, 4 + SLIP, stdout); // bug: buffer-overrun
}

void read_may_fail(void) {
    char a[8];
    ssize_t n = read(0, a, 7);
    if (SLIP || n >= 0) a[n] = 0; // bug: buffer-overrun
}

void write_source(void) {
    char a[8] = "";
    USE(write(1, a, 8 + SLIP)); // bug: buffer-overrun
}

void recv_result(void) {
    char a[8];
    ssize_t n = recv(0, a, 7 + SLIP, 0);
    if (n >= 0) a[n] = 0; // bug: buffer-overrun
}

void recv_may_return_more_than_it_stores(void) {
    char a[8];
    ssize_t n = recv(0, a, 7, OR_BUG(0, MSG_TRUNC));
    if (n >= 0) a[n] = 0; // bug: buffer-overrun
}

void getchar_may_end(void) {
    char seen[256];
    int c = getchar();
    if (SLIP || c != EOF) seen[c] = 1; // bug: buffer-overrun
}

void fopen_may_fail(void) {
    FILE *file = fopen("name", "r");
    if (!SLIP && !file) return;
    fclose(file); // bug: null-dereference
}

void qsort_length(void) {
    int v[4] = {0};
    qsort(v, 4 + SLIP, sizeof *v, compare); // bug: buffer-overrun
}

void qsort_moves_elements(void) {
    int v[2] = {3 + SLIP, 0}, a[4];
    qsort(v, 2, sizeof *v, compare);
    a[v[1]] = 0; // bug: buffer-overrun
}

void qsort_calls_back(void) {
    int v[2] = {0};
    qsort(v, 1 + SLIP, sizeof *v, OR_BUG(compare, compare_and_count));
    assert(comparisons == 0); // bug: assertion
}

void bsearch_may_fail(void) {
    int v[4] = {0, 1, 2, 3}, key = any();
    int *p = bsearch(&key, v, 4, sizeof *v, compare);
    if (SLIP || p) *p = 0; // bug: null-dereference
}

void ctype_table(void) {
    int c = between(-1, 255 + SLIP);
    USE(isalpha(c)); // bug: buffer-overrun
}

void isdigit_bounds_a_character(void) {
    char a[10 - SLIP];
    int c = getchar();
    if (isdigit(c)) a[c - '0'] = 0; // bug: buffer-overrun
}

void toupper_result(void) {
    char a[256];
    a[toupper(between(-SLIP, 255))] = 0; // bug: buffer-overrun
}

void errno_changes(void) {
    errno = 0;
    if (SLIP) USE(strtol("99999999999999999999", NULL, 10));
    assert(errno == 0); // bug: assertion
}

void malloc_sets_errno(void) {
    errno = 0;
    if (SLIP) free(malloc(between(1, BIG)));
    assert(errno == 0); // bug: assertion
}

void getenv_may_fail(void) {
    char *p = getenv("NAME");
    if (SLIP || p) USE(strlen(p)); // bug: null-dereference
}

void getenv_has_any_length(void) {
    char a[8], *p = getenv("NAME");
    if (p && strlen(p) < 8 + SLIP) strcpy(a, p); // bug: buffer-overrun
}

void getenv_is_not_to_be_freed(void) {
    char *p = OR_BUG(NULL, getenv("NAME"));
    free(p); // bug: invalid-free
}

void strtol_end(void) {
    char a[8], *end;
    if (!fgets(a, 8, stdin)) return;
    USE(strtol(a, &end, 10));
    end[SLIP] = 0; // bug: buffer-overrun
}

void atoi_gives_any_number(void) {
    char a[8];
    if (!fgets(a, 8, stdin)) return;
    int i = atoi(a);
    if (i < 8 && (SLIP || i >= 0)) a[i] = 0; // bug: buffer-overrun
}

void rand_is_not_negative(void) {
    char a[8];
    a[rand() % (8 + SLIP)] = 0; // bug: buffer-overrun
}

void checked_memcpy(void) {
    char a[8], b[16] = "";
    __memcpy_chk(a, b, 8 + SLIP, -1); // bug: buffer-overrun
}

void checked_sprintf(void) {
    char a[4];
    __sprintf_chk(a, 1, -1, "%s", OR_BUG("abc", "abcd")); // bug: buffer-overrun
}

// unproven today: correct
void number_that_is_printed_and_parsed(void) {
    char text[16], *end, a[40];
    sprintf(text, "%03d,x", between(0, 39 + SLIP));
    long i = strtol(text, &end, 10);
    if (*end == ',' && isalpha(end[1])) a[i] = 0; // bug: buffer-overrun
}

void stream_is_not_for_free(void) {
    FILE *file = tmpfile();
    if (!file) return;
    OR_BUG((void)fclose(file), free(file)); // bug: invalid-free
}

void directory_is_no_stream(void) {
    DIR *directory = opendir(".");
    if (!directory) return;
    OR_BUG(closedir(directory), fclose((FILE *)directory)); // bug: invalid-free
}

void stream_is_used_after_it_is_closed(void) {
    FILE *file = tmpfile();
    if (!file) return;
    if (SLIP) fclose(file);
    fputs("text", file); // bug: use-after-free
    if (!SLIP) fclose(file);
}

void standard_streams_need_no_closing(void) {
    FILE *file = any() ? stdin : fopen("name", "r"); // bug: memory-leak
    if (!file) return;
    USE(fgetc(file));
    if (OR_BUG(file != stdin, file == stdin)) fclose(file);
    fclose(stdout);
}

static FILE *log_file;
void stream_that_a_global_holds_is_no_leak(void) {
    log_file = fopen("name", "w"); // bug: memory-leak
    if (SLIP) log_file = stderr;
}

void strerror_text_is_not_to_be_freed(void) {
    free(OR_BUG(NULL, strerror(2))); // bug: invalid-free
}

void strerror_text_may_not_outlast_the_next(void) {
    char *first = strerror(any());
    USE(strerror(any()));
    USE(*first); // open: use-after-free
}

void inet_ntoa_overwrites_its_text(void) {
    char *text = inet_ntoa((struct in_addr){any()}), copy[8];
    if (strlen(text) > 7) return;
    inet_ntoa((struct in_addr){any()});
    strcpy(copy, text); // open: buffer-overrun
}

void gmtime_and_localtime_share_a_struct(void) {
    time_t now = time(NULL);
    char seen[1];
    struct tm *first = gmtime(&now), *second = localtime(&now);
    if (!first || !second) return;
    second->tm_sec = 0;
    first->tm_sec = SLIP;
    seen[second->tm_sec] = 0; // bug: buffer-overrun
}

void month_is_in_range(void) {
    time_t now = time(NULL);
    struct tm parts;
    char days[12 - SLIP];
    if (localtime_r(&now, &parts)) days[parts.tm_mon] = 0; // bug: buffer-overrun
}

void ctime_text_fits_26_bytes(void) {
    time_t now = time(NULL);
    char copy[26 - SLIP], *text = ctime(&now);
    if (text) strcpy(copy, text); // bug: buffer-overrun
}

void getpwuid_overwrites_its_strings(void) {
    struct passwd *user = getpwuid(0);
    if (!user) return;
    char *name = user->pw_name;
    USE(strlen(name));
    getpwuid(1);
    USE(*name); // open: use-after-free
}

void home_directory_has_any_length(void) {
    struct passwd *user = getpwuid(getuid());
    char home[16];
    if (user && strlen(user->pw_dir) < 16 + SLIP) strcpy(home, user->pw_dir); // bug: buffer-overrun
}

void setenv_changes_what_getenv_gives(void) {
    if (!getenv("NAME")) return;
    if (SLIP) unsetenv("NAME");
    USE(*getenv("NAME")); // bug: null-dereference
}

void failure_sets_errno(void) {
    errno = 0;
    FILE *file = fopen("name", "r");
    if (file) fclose(file);
    else assert(OR_BUG(errno != 0, errno == 0)); // bug: assertion
}

static void read_a_number(void) { USE(strtol("99999999999999999999", NULL, 10)); }
void callee_changes_errno(void) {
    errno = 0;
    if (SLIP) read_a_number();
    assert(errno == 0); // bug: assertion
}

void stat_needs_its_whole_struct(void) {
    struct stat *status = ALLOC(OR_BUG(sizeof *status, sizeof status));
    stat(".", status); // bug: buffer-overrun
    free(status);
}

void file_size_is_not_negative(void) {
    struct stat status;
    if (stat("name", &status) || status.st_size > BIG) return;
    char *text = ALLOC(status.st_size + 1 - SLIP);
    text[status.st_size] = 0; // bug: buffer-overrun
    free(text);
}

void entry_name_has_up_to_255_characters(void) {
    DIR *directory = opendir(".");
    if (!directory) return;
    char name[256 - SLIP];
    for (struct dirent *entry; (entry = readdir(directory));)
        strcpy(name, entry->d_name); // bug: buffer-overrun
    closedir(directory);
}

void scandir_entries_are_freed_one_by_one(void) {
    struct dirent **entries;
    int count = scandir(".", &entries, NULL, alphasort); // bug: memory-leak
    if (count < 0) return;
    for (int i = SLIP; i < count; i++) free(entries[i]);
    free(entries);
}

void glob_paths_go_with_their_list(void) {
    glob_t found;
    if (glob("*", 0, NULL, &found)) return;
    char *first = found.gl_pathv[0];
    if (SLIP) globfree(&found);
    puts(first); // bug: use-after-free
    globfree(&found);
}

void glob_counts_its_paths(void) {
    glob_t found;
    if (glob("*", 0, NULL, &found)) return;
    for (size_t i = 0; i < found.gl_pathc + SLIP; i++) puts(found.gl_pathv[i]); // bug: null-dereference
    globfree(&found);
}

void address_list_is_walked_and_freed(void) {
    struct addrinfo *list, *at;
    if (getaddrinfo("127.0.0.1", "7", NULL, &list)) return;
    if (SLIP) freeaddrinfo(list);
    for (at = list; at; at = at->ai_next)
        if (connect(3, at->ai_addr, at->ai_addrlen) == 0) break; // bug: use-after-free
    if (!SLIP) freeaddrinfo(list);
}

static void release_addresses(struct addrinfo *list) { freeaddrinfo(list); }
void address_goes_with_its_list(void) {
    struct addrinfo *list;
    if (getaddrinfo("127.0.0.1", "7", NULL, &list)) return;
    struct sockaddr *address = list->ai_addr;
    if (SLIP) release_addresses(list);
    USE(address->sa_family); // bug: use-after-free
    if (!SLIP) release_addresses(list);
}

void regcomp_allocates(void) {
    regex_t pattern;
    regmatch_t matches[2];
    if (regcomp(&pattern, "(a)", REG_EXTENDED)) return; // bug: memory-leak
    regexec(&pattern, "text", 2, matches, 0);
    if (!SLIP) regfree(&pattern);
}

void regexec_fills_its_matches(void) {
    regex_t pattern;
    regmatch_t matches[2];
    if (regcomp(&pattern, "(a)", REG_EXTENDED)) return;
    regexec(&pattern, "text", 2 + SLIP, matches, 0); // bug: buffer-overrun
    regfree(&pattern);
}

void iconv_open_fails_with_minus_one(void) {
    iconv_t converter = iconv_open("UTF-8", "ASCII"); // bug: memory-leak
    if (converter != (iconv_t)-1 && !SLIP) iconv_close(converter);
}

void accept_trusts_its_length(void) {
    struct sockaddr_in peer;
    socklen_t length = OR_BUG(sizeof peer, sizeof(struct sockaddr_in6));
    accept(3, (struct sockaddr *)&peer, &length); // bug: buffer-overrun
}

void inet_pton_writes_by_family(void) {
    struct in_addr address;
    inet_pton(OR_BUG(AF_INET, AF_INET6), "::1", &address); // bug: buffer-overrun
}

void readlink_does_not_terminate(void) {
    char target[8];
    ssize_t length = readlink("name", target, 7 + SLIP);
    if (length >= 0) target[length] = 0; // bug: buffer-overrun
}

void getcwd_allocates(void) {
    char *path = getcwd(NULL, 0); // bug: memory-leak
    if (!SLIP) free(path);
}

void uname_terminates_its_names(void) {
    struct utsname system;
    char copy[65 - SLIP];
    if (uname(&system) == 0) strcpy(copy, system.release); // bug: buffer-overrun
}

void strsep_ends_with_null(void) {
    char line[8], *rest = line;
    if (!fgets(line, 8, stdin)) return;
    USE(strlen(strsep(&rest, ":")));
    if (SLIP || rest) USE(strlen(rest)); // bug: null-dereference
}

void strtok_r_remembers_the_string(void) {
    char *text = strdup("a b c"), *place;
    if (!text) return;
    strtok_r(text, " ", &place);
    if (SLIP) free(text);
    strtok_r(NULL, " ", &place); // bug: use-after-free
    if (!SLIP) free(text);
}

void strtok_needs_its_terminator_to_the_end(void) {
    char text[4] = "a b";
    strtok(text, " ");
    if (SLIP) text[3] = 'c';
    strtok(NULL, " "); // bug: buffer-overrun
}

void dirname_may_not_return_its_argument(void) {
    char *path = strdup("name"); // open: memory-leak
    if (path) free(dirname(path)); // open: invalid-free
}

void mbstowcs_counts_characters(void) {
    wchar_t wide[4];
    mbstowcs(wide, "some text", OR_BUG(4, sizeof wide)); // bug: buffer-overrun
}

// unproven today: correct
void asprintf_of_a_zero_character(void) {
    char *text;
    if (asprintf(&text, "%c", between(1 - SLIP, 9)) < 0) return;
    text[strlen(text) - 1] = 0; // bug: buffer-overrun
    free(text);
}

static int format_into(char *text, ...) {
    va_list values;
    va_start(values, text);
    int length = vsnprintf(text, 4, "%lc", values);
    va_end(values);
    return length;
}
void vsnprintf_may_fail(void) {
    char text[4];
    int length = format_into(text, any());
    if (length < 4) text[length] = 0; // open: buffer-overrun
}

void scanf_of_an_unknown_format_stores(void) {
    int i = 0, a[1];
    scanf("%1$d", &i); // open: buffer-overrun, memory-leak, null-dereference, use-after-free, uninitialized-pointer
    a[i] = 0; // open: buffer-overrun
}

void scanf_of_no_width(void) {
    char text[4];
    scanf(OR_BUG("%3s", "%0s"), text); // bug: buffer-overrun
}

void writev_buffers_are_not_followed(void) {
    char text[4] = "";
    struct iovec part = {text, 8};
    writev(1, &part, 1); // open: buffer-overrun, null-dereference, use-after-free, uninitialized-pointer
}

void getline_in_a_loop(void) {
    char *line = NULL;
    size_t room = 0;
    for (ssize_t length; (length = getline(&line, &room, stdin)) > 0;)
        line[length - 1 - SLIP] = 0; // bug: buffer-overrun
    free(line);
}
