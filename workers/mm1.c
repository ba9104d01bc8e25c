/* The M/M/1 queue of Kleijnen, den Hertog and Angun (2002, appendix 6), as a program that reads an input deck.
 *
 * Build:  cc -O2 -o mm1 mm1.c -lm
 * Run:    ./mm1 DECK
 *
 * Waiting times follow W(i) = max(W(i-1) + S(i) - A(i), 0) from an empty queue (6.1). Their average after a warm-up
 * (6.2) estimates lambda / (mu (mu - lambda)) (6.4). The cost is that of the server's speed plus that of waiting.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { ARRIVAL_RATE, SERVICE_RATE, CUSTOMERS, WARMUP, SERVER_COST, WAITING_COST, SEED, KEYS };
static const char *const names[KEYS] = {
    "arrival_rate", "service_rate", "customers", "warmup", "server_cost", "waiting_cost", "seed",
};

static void fail(const char *what, const char *detail) {
    fprintf(stderr, "mm1: %s: %s\n", what, detail);
    exit(2);
}

/* A deck has one `name value` a line, for every name above. Blank lines and those that begin with # are skipped. */
static void read_deck(const char *path, double deck[KEYS]) {
    FILE *file = fopen(path, "r");
    if (!file) fail("cannot open the deck", path);
    for (int key = 0; key < KEYS; key++) deck[key] = NAN;

    char line[512], name[64], surplus;
    while (fgets(line, sizeof line, file)) {
        double value;
        int fields = sscanf(line, "%63s %lf %c", name, &value, &surplus);
        if (fields < 1 || name[0] == '#') continue;
        int key = 0;
        while (key < KEYS && strcmp(name, names[key]) != 0) key++;
        if (key == KEYS) fail("unknown name", name);
        if (fields != 2 || !(value >= 0 && value <= 1e15)) fail("needs one number from 0 to 1e15", name);
        deck[key] = value;
    }
    fclose(file);

    for (int key = 0; key < KEYS; key++)
        if (isnan(deck[key])) fail("missing from the deck", names[key]);
    for (int key = ARRIVAL_RATE; key <= SERVICE_RATE; key++)
        if (deck[key] == 0) fail("must be above 0", names[key]);
    if (deck[CUSTOMERS] < 1) fail("must be at least 1", names[CUSTOMERS]);
}

/* By inversion from SplitMix64 (Steele, Lea and Flood 2014), so that runs which share a seed stay in step. */
static double exponential(uint64_t *state, double rate) {
    uint64_t bits = *state += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94D049BB133111EB);
    bits ^= bits >> 31;
    return -log(ldexp((double)(bits >> 11) + 1, -53)) / rate;
}

int main(int argc, char **argv) {
    if (argc != 2) fail("usage", "mm1 DECK");
    double deck[KEYS];
    read_deck(argv[1], deck);
    uint64_t state = (uint64_t)deck[SEED], warmup = (uint64_t)deck[WARMUP], customers = (uint64_t)deck[CUSTOMERS];
    printf("M/M/1 queue at a load of %.3f\n", deck[ARRIVAL_RATE] / deck[SERVICE_RATE]);

    double wait = 0, total = 0;
    for (uint64_t customer = 0; customer < warmup + customers; customer++) {
        double service = exponential(&state, deck[SERVICE_RATE]);
        double gap = exponential(&state, deck[ARRIVAL_RATE]);
        wait = fmax(wait + service - gap, 0);
        if (customer >= warmup) total += wait;
    }

    double mean_wait = total / (double)customers;
    double cost = deck[SERVER_COST] * deck[SERVICE_RATE] + deck[WAITING_COST] * deck[ARRIVAL_RATE] * mean_wait;
    printf("wait = %.17g\ncost = %.17g\n", mean_wait, cost);
    return 0;
}
