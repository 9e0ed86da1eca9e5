# A model served over UM-Bridge. Start the server first: python server.py
studies:
  decay:
    model: umbridge
    parameters:
      url: http://127.0.0.1:4242
      name: decay
      random:
        rate: {distribution: uniform, loc: 0.5, scale: 1}
    tolerance: 0.005
