// The baseline: a scalar loop over coupled Milstein paths for the European call.
#include <algorithm>
#include <cmath>
#include <random>

extern "C" double mean_correction(int level, long n) {
    std::mt19937_64 generator(1);
    std::normal_distribution<double> normal;
    const double rate = 0.05, sigma = 0.2, h = 1.0 / (1 << level), root_h = std::sqrt(h);
    auto step = [=](double s, double dw, double dt) {
        return s * (1 + rate * dt + sigma * dw + 0.5 * sigma * sigma * (dw * dw - dt));
    };
    double total = 0;
    for (long path = 0; path < n; ++path) {
        double fine = 100, coarse = 100;
        for (int k = 0; k < (1 << level); k += 2) {
            const double first = root_h * normal(generator), second = root_h * normal(generator);
            fine = step(step(fine, first, h), second, h);
            coarse = step(coarse, first + second, 2 * h);
        }
        total += std::max(fine - 100, 0.0) - std::max(coarse - 100, 0.0);
    }
    return std::exp(-rate) * total / n;
}
