/* A radio for satcts:Bridge. It reads one slot per line and answers with one line.
 * It scans the text instead of parsing it, which is enough for ids without quotes. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Replace this: steer the array, transmit, and return whether an ACK came back. */
static int transmit(const char *ue, int beam, int rate_index) {
    (void)ue;
    return abs(beam - 5) <= 2 && rate_index < 2;
}

int main(void) {
    char *line = NULL, ue[1024];
    size_t size = 0;
    while (getline(&line, &size, stdin) > 0) {
        const char *separator = "";
        int beam, rate_index;
        printf("{\"results\":[");
        for (char *row = line; (row = strstr(row, "{\"ue\":")); row++) {
            if (sscanf(row, "{\"ue\":\"%1023[^\"]\",\"station\":\"%*[^\"]\",\"beam\":%d,"
                            "\"rate\":%*f,\"rate_index\":%d", ue, &beam, &rate_index) != 3)
                return 1;
            printf("%s{\"ue\":\"%s\",\"outcome\":\"%s\"}", separator, ue,
                   transmit(ue, beam, rate_index) ? "ack" : "nack");
            separator = ",";
        }
        printf("]}\n");
        fflush(stdout);
    }
    free(line);
    return 0;
}
