/* Preloaded into every process of a build that heapbound watches.
 *
 * When the process may be a compiler, linker or archiver, its command line is shown to heapbound
 * before it starts, while its response files and generated sources still exist. The process then
 * runs as it always would. capture.rs defines TOOLS, RECORD_ARGUMENT and RECORDER.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Whether a word of the name is a tool's. heapbound makes the exact decision. */
static int may_be_tool(const char *program) {
    static const char *const tools[] = {TOOLS};
    const char *slash = strrchr(program, '/');
    const char *word = slash ? slash + 1 : program;
    while (*word) {
        size_t length = strcspn(word, "-.");
        for (size_t i = 0; i < sizeof tools / sizeof *tools; i++)
            if (strlen(tools[i]) == length && strncmp(word, tools[i], length) == 0)
                return 1;
        word += length + (word[length] != '\0');
    }
    return 0;
}

static _Noreturn void become_recorder(char *recorder, int argc, char **argv) {
    /* A configure script may judge a compiler by what it prints. */
    int null = open("/dev/null", O_RDWR);
    for (int descriptor = 0; descriptor <= 2; descriptor++)
        dup2(null, descriptor);
    char **arguments = calloc((size_t)argc + 3, sizeof *arguments);
    if (arguments) {
        arguments[0] = recorder;
        arguments[1] = RECORD_ARGUMENT;
        memcpy(arguments + 2, argv, (size_t)argc * sizeof *argv);
        unsetenv(RECORDER);
        execv(recorder, arguments);
    }
    _exit(127);
}

/* glibc passes main's arguments to constructors. */
__attribute__((constructor)) static void observe(int argc, char **argv) {
    char *recorder = getenv(RECORDER);
    if (!recorder || argc < 2 || !may_be_tool(argv[0]))
        return;
    int saved = errno, status = -1;
    pid_t child = fork();
    if (child == 0)
        become_recorder(recorder, argc, argv);
    while (child > 0 && waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    /* What a recorded command runs in turn, as ccache runs gcc, is the same step. */
    if (status == 0)
        unsetenv(RECORDER);
    errno = saved;
}
