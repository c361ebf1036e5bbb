/* An (s, S) inventory: when stock falls below s, order up to S. Prints the mean cost of a day.
 *
 *   cc -O2 -o inventory inventory.c -lm
 *   simselect run study.toml --workers 2 -- ./inventory {reorder} {up_to} {seed}
 *
 * The program knows nothing of simselect. It takes its parameters and a seed as arguments, and
 * its last line is its result.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { DAYS = 30, MEAN_DEMAND = 25 };
static const double ORDER_COST = 32, UNIT_COST = 3, HOLDING_COST = 1, SHORTAGE_COST = 5;

/* SplitMix64, because rand() differs from one system to the next. */
static double uniform(uint64_t *state) {
    uint64_t z = (*state += 0x9E3779B97F4A7C15u);
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return (double)((z ^ (z >> 31)) >> 11) / 9007199254740992.0;
}

static int poisson(uint64_t *state, double mean) {
    int count = 0;
    for (double product = uniform(state); product > exp(-mean); product *= uniform(state)) count++;
    return count;
}

int main(int argc, char **argv) {
    if (argc != 4) {
        fprintf(stderr, "usage: %s REORDER UP_TO SEED\n", argv[0]);
        return 2;
    }
    int reorder = atoi(argv[1]), up_to = atoi(argv[2]), stock = up_to;
    uint64_t state = strtoull(argv[3], NULL, 10);
    double cost = 0;
    for (int day = 0; day < DAYS; day++) {
        if (stock < reorder) {
            cost += ORDER_COST + UNIT_COST * (up_to - stock);
            stock = up_to;
        }
        stock -= poisson(&state, MEAN_DEMAND);
        cost += stock > 0 ? HOLDING_COST * stock : -SHORTAGE_COST * stock;
    }
    printf("%.17g\n", cost / DAYS);
    return 0;
}
