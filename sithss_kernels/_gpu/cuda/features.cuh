// From pixel values to features, and the sums of features over regions.
#pragma once
#include "arithmetic.cuh"

INLINE float linear_light(float value) {
    return value > SRGB_KNEE ? polynomial(value, SRGB_SERIES) : value * SRGB_SLOPE;
}

INLINE float lab_response(float value) {
    return value > LAB_KNEE ? cube_root(value) : LAB_SLOPE * value + LAB_INTERCEPT;
}

INLINE float mixed(float r, float g, float b, float of_r, float of_g, float of_b) {
    return of_r * r + of_g * g + of_b * b;
}

// A thread a pixel of the planes, margin included. `scaling` holds all offsets, then all gains.
template <typename Pixel>
INLINE void make_features(int size, In<Pixel> pixels, In<bool> valid, int bands, int height,
                          int width, int margin, In<double> scaling, float low, float high,
                          bool colour, float* planes, bool* padded_valid) {
    const int p = thread_index();
    if (p >= size) return;
    const int y = p / (width + 2 * margin) - margin, x = p % (width + 2 * margin) - margin;
    const bool is_valid = y >= 0 && y < height && x >= 0 && x < width && valid[y * width + x];
    padded_valid[p] = is_valid;

    const auto scaled = [&](int band) {
        if (!is_valid) return 0.0f;
        const double value = double(pixels[(int64(band) * height + y) * width + x]);
        return smaller(larger(float((value - scaling[band]) * scaling[bands + band]), low), high);
    };
    if (!colour) {
        for (int band = 0; band < bands; ++band) planes[int64(band) * size + p] = scaled(band);
        return;
    }
    const float r = linear_light(scaled(0)), g = linear_light(scaled(1));
    const float b = linear_light(scaled(2));
    const float fx = lab_response(mixed(r, g, b, X_OF_RGB));
    const float fy = lab_response(mixed(r, g, b, Y_OF_RGB));
    const float fz = lab_response(mixed(r, g, b, Z_OF_RGB));
    planes[p] = L_GAIN * fy - L_OFFSET;
    planes[int64(size) + p] = A_GAIN * (fx - fy);
    planes[2 * int64(size) + p] = B_GAIN * (fy - fz);
}

// Pixels cross the bus in their own type, so there is a kernel for each, named as in NumPy.
#define FEATURES_OF(dtype, Pixel)                                                               \
    KERNEL features_of_##dtype(int size, In<Pixel> pixels, In<bool> valid, int bands,           \
                               int height, int width, int margin, In<double> scaling,           \
                               float low, float high, bool colour, float* planes,               \
                               bool* padded_valid) {                                            \
        make_features<Pixel>(size, pixels, valid, bands, height, width, margin, scaling, low,   \
                             high, colour, planes, padded_valid);                               \
    }

FEATURES_OF(uint8, unsigned char)
FEATURES_OF(uint16, uint16)
FEATURES_OF(uint32, unsigned)
FEATURES_OF(uint64, uint64)
FEATURES_OF(int8, signed char)
FEATURES_OF(int16, short)
FEATURES_OF(int32, int)
FEATURES_OF(int64, int64)
FEATURES_OF(float32, float)
FEATURES_OF(float64, double)

// A thread a strip. A row of `sums` is a label's area, then its sum of each band.
KERNEL sum_features(int strips, In<float> planes, In<int> labels, int bands, int size, int width,
                    int64* sums) {
    if (thread_index() >= strips) return;
    const Strip strip(thread_index(), size, width);
    for (int column = 0; column <= bands; ++column) {
        int64 run = 0;
        for (int p = strip.start; p < strip.stop; p += width) {
            run += column ? int64(planes[int64(column - 1) * size + p] * FEATURE_UNIT) : 1;
            if (p + width >= strip.stop || labels[p + width] != labels[p]) {
                add_to(sums + int64(labels[p]) * (bands + 1) + column, run);
                run = 0;
            }
        }
    }
}
