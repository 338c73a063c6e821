// Reconstructs a phantom from noisy counts, and then finds the fault in a projector written here.
// It allocates nothing, so it runs as it is on a host and on a Cortex-M.
#include <math.h>
#include <raysum.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 48, COLS = 64, VIEWS = 24, PIXELS = SIDE * SIDE, RAYS = VIEWS * COLS };

static float image[PIXELS], data[RAYS];
// Arrays of double have the alignment that raysum asks for.
static double memory[32768], smoother_memory[1024];
static raysum_error error;

static void must(raysum_status status) {
    if (status != RAYSUM_OK) {
        fprintf(stderr, "%s: %s\n", raysum_status_message(status), error.message);
        exit(EXIT_FAILURE);
    }
}

// A disc of 0.02 per mm, with a denser one up and to the right.
static const struct { double x, y, radius, density; } discs[] = {{0, 0, 20, 0.02}, {7, 9, 5, 0.02}};

static double density(double x, double y) {
    double sum = 0;
    for (int d = 0; d < 2; d++) sum += hypot(x - discs[d].x, y - discs[d].y) < discs[d].radius ? discs[d].density : 0;
    return sum;
}

// The detector: exact chords, and noise of about the size of Poisson's.
static void measure(int view, float open_beam, float *counts) {
    static uint32_t seed = 1;
    double angle = view * acos(-1.0) / VIEWS;
    for (int col = 0; col < COLS; col++) {
        double integral = 0;
        for (int d = 0; d < 2; d++) {
            double u = col - (COLS - 1) / 2.0 - discs[d].x * cos(angle) - discs[d].y * sin(angle);
            integral += 2 * discs[d].density * sqrt(fmax(discs[d].radius * discs[d].radius - u * u, 0));
        }
        double mean = open_beam * exp(-integral);
        seed = seed * 1664525u + 1013904223u;
        counts[col] = (float)(mean + sqrt(12 * mean) * (seed / 4294967296.0 - 0.5));
    }
}

// The image's distance from the phantom, over the phantom's size.
static double relative_error(void) {
    double wrong = 0, size = 0;
    for (int i = 0; i < PIXELS; i++) {
        double x = i % SIDE - (SIDE - 1) / 2.0, y = (SIDE - 1) / 2.0 - i / SIDE, truth = 0;
        for (int k = 0; k < 16; k++) truth += density(x + (k % 4 - 1.5) / 4, y + (k / 4 - 1.5) / 4) / 16;
        wrong += (image[i] - truth) * (image[i] - truth);
        size += truth * truth;
    }
    return sqrt(wrong / size);
}

static int reconstruct(void) {
    const float flat = 1e4f, dark = 0;
    raysum_scan scan;
    must(raysum_scan_init(&scan, RAYSUM_BEAM_PARALLEL, 0, 0, VIEWS, 1, COLS, 1.0, &error));
    scan.size[0] = scan.size[1] = SIDE;

    // Each view is restored and back-projected as it arrives.
    raysum_fbp_options one_at_a_time = {.batch = 1};
    raysum_smoother *smoother;
    raysum_fbp_stream *stream;
    must(raysum_smoother_start(&scan, smoother_memory, sizeof smoother_memory, &smoother, &error));
    must(raysum_fbp_start(&scan, &one_at_a_time, memory, sizeof memory, &stream, &error));
    for (int view = 0; view < VIEWS; view++) {
        float *rays = data + view * COLS, weights[COLS];
        measure(view, flat, rays);
        must(raysum_line_integrals(&scan, &flat, 1, &dark, 1, rays, COLS, weights, &error));
        must(raysum_smooth(smoother, 1000, weights, rays, COLS, &error));
        must(raysum_fbp_add(stream, view, rays, COLS, image, PIXELS, &error));
    }
    must(raysum_fbp_finish(stream, &error));
    must(raysum_smoother_finish(smoother, &error));
    double after_fbp = relative_error();

    raysum_solver_options options;
    raysum_solver *solver;
    raysum_progress progress;
    size_t bytes;
    must(raysum_solver_options_init(&options, RAYSUM_SOLVER_TV, &error));
    options.weight = 0.1;
    must(raysum_solver_bytes(&scan, &options, &bytes, &error));
    must(raysum_solver_start(&scan, &options, data, RAYS, image, PIXELS, memory, sizeof memory, &solver, &error));
    do {
        must(raysum_solver_step(solver, &progress, &error));
    } while (progress.change > 2e-3 && progress.iteration < 100);
    must(raysum_solver_finish(solver, &error));
    double after_tv = relative_error();

    printf("the error is %.3f after FBP, and %.3f after %lu steps of TV in %lu bytes\n", after_fbp, after_tv,
           (unsigned long)progress.iteration, (unsigned long)bytes);
    return after_tv < 0.1 && after_tv < after_fbp / 2;
}

// A projector of two views, along the rows and along the columns of a square.
enum { N = 5 };

static int forward(void *context, const float *pixels, float *sums) {
    (void)context;
    for (int k = 0; k < 2 * N; k++) sums[k] = 0;
    for (int i = 0; i < N * N; i++) sums[i / N] += pixels[i], sums[N + i % N] += pixels[i];
    return 0;
}

// Its context says how many columns it back-projects.
static int adjoint(void *context, const float *sums, float *pixels) {
    for (int i = 0; i < N * N; i++) pixels[i] = sums[i / N] + (i % N < *(int *)context ? sums[N + i % N] : 0);
    return 0;
}

static int audit(void) {
    raysum_verdict verdict;
    int columns = N;
    must(raysum_check_adjoint(N * N, 2 * N, forward, adjoint, &columns, memory, sizeof memory, &verdict, &error));
    printf("the matched pair has a defect of %.0e\n", verdict.defect);

    columns = N - 1;
    raysum_status status =
        raysum_check_adjoint(N * N, 2 * N, forward, adjoint, &columns, memory, sizeof memory, &verdict, &error);
    printf("with a loop that stops one short, %s\n", error.message);
    return status == RAYSUM_FAULT && verdict.row == 2 * N - 1 && verdict.column % N == N - 1;
}

int main(void) { return reconstruct() && audit() ? EXIT_SUCCESS : EXIT_FAILURE; }
