# A ladder whose level is the number of mantissa bits: bfloat16, half, 16 bits, single and double precision.
# The costs are those of a multiplier built for each width, (bits + 1)^2; the emulation itself saves no time.
studies:
  call:
    model: rounded_call.py:sample
    parameters: {bits: [7, 10, 16, 23, 52]}
    fidelities: 5
    costs: [64, 121, 289, 576, 2809]
    tolerance: 0.03
