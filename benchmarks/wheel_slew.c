/* `wheel-slew` by hand, as a baseline: one classical Runge-Kutta step per sample, a case to each lane of a vector,
 * and the integral of the squared MRP as its only result. It has the limits on torque, and none on momentum.
 *
 * A case is a row of the inertia (9), the first MRP (3), rate (3) and wheel momenta (3), each wheel's gain (3), and
 * each wheel's true axis (9). Define LANES, the cases to a vector, as 4 or 8. */
#include <stdint.h>

#define WIDTH 30

typedef double real __attribute__((vector_size(8 * LANES)));
typedef int64_t flags __attribute__((vector_size(8 * LANES)));
typedef struct { real x, y, z; } vector;
typedef struct { vector a, b, c; } matrix;
typedef struct { vector mrp, omega; real ise; } state;

static inline real choose(flags flag, real a, real b) { return (real)((flag & (flags)a) | (~flag & (flags)b)); }
static inline real dot(vector a, vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline vector scaled(real k, vector a) { return (vector){k * a.x, k * a.y, k * a.z}; }
static inline vector plus(vector a, real k, vector b) { return (vector){a.x + k * b.x, a.y + k * b.y, a.z + k * b.z}; }
static inline vector times(matrix m, vector a) { return (vector){dot(m.a, a), dot(m.b, a), dot(m.c, a)}; }
static inline vector cross(vector a, vector b)
{
    return (vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static const real ZERO = {0};

static inline real clipped(real torque)
{
    return choose(torque > 0.2, ZERO + 0.2, choose(torque < -0.2, ZERO - 0.2, torque));
}

static inline state rate_of(state y, matrix inertia, matrix inverse, vector stored, vector torque)
{
    const real one = ZERO + 1, square = dot(y.mrp, y.mrp);
    const vector turning = plus(cross(y.mrp, y.omega), dot(y.mrp, y.omega), y.mrp);
    const vector net = plus(torque, one, cross(plus(times(inertia, y.omega), one, stored), y.omega));
    return (state){plus(scaled(0.25 - 0.25 * square, y.omega), ZERO + 0.5, turning), times(inverse, net), square};
}

static inline state moved(state y, real h, state rate)
{
    return (state){plus(y.mrp, h, rate.mrp), plus(y.omega, h, rate.omega), y.ise + h * rate.ise};
}

/* `count` is a multiple of 8. */
void wheel_slew(const double *cases, long count, double k, double p, double *ise)
{
    const real h = ZERO + 0.1;
    for (long first = 0; first < count; first += LANES) {
        union { real all[WIDTH]; struct { matrix inertia; vector mrp, omega, wheels, gains; matrix axes; }; } in;
        for (int column = 0; column < WIDTH; column++)
            for (int lane = 0; lane < LANES; lane++) in.all[column][lane] = cases[(first + lane) * WIDTH + column];

        const matrix j = in.inertia, g = in.axes;
        const real scale = 1 / dot(j.a, cross(j.b, j.c));
        const matrix inverse = {scaled(scale, cross(j.b, j.c)), scaled(scale, cross(j.c, j.a)), scaled(scale, cross(j.a, j.b))};
        const matrix drive = {scaled(in.gains.x, g.a), scaled(in.gains.y, g.b), scaled(in.gains.z, g.c)};
        vector stored = plus(plus(scaled(in.wheels.x, g.a), in.wheels.y, g.b), in.wheels.z, g.c);
        state y = {in.mrp, in.omega, ZERO};

        for (int sample = 0; sample < 6000; sample++) {
            const real square = dot(y.mrp, y.mrp);
            y.mrp = scaled(choose(square > 1, -1 / square, ZERO + 1), y.mrp);
            const vector u = plus(scaled(ZERO - k, y.mrp), ZERO - p, y.omega);
            const vector torque = plus(plus(scaled(clipped(u.x), drive.a), clipped(u.y), drive.b), clipped(u.z), drive.c);
            const vector half_way = plus(stored, -h / 2, torque), after = plus(stored, -h, torque);

            const state k1 = rate_of(y, j, inverse, stored, torque);
            const state k2 = rate_of(moved(y, h / 2, k1), j, inverse, half_way, torque);
            const state k3 = rate_of(moved(y, h / 2, k2), j, inverse, half_way, torque);
            const state k4 = rate_of(moved(y, h, k3), j, inverse, after, torque);
            y = moved(moved(moved(moved(y, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4);
            stored = after;
        }
        for (int lane = 0; lane < LANES; lane++) ise[first + lane] = y.ise[lane];
    }
}
