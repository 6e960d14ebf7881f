CREATE TYPE order_status AS ENUM ('new', 'paid', 'shipped', 'cancelled');

CREATE TABLE customers (
  id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  email text NOT NULL UNIQUE,
  name text NOT NULL,
  password_hash text NOT NULL
);

CREATE TABLE orders (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  customer_id integer NOT NULL REFERENCES customers,
  status order_status NOT NULL DEFAULT 'new',
  total numeric(12, 2) NOT NULL,
  placed_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON orders (customer_id, placed_at);
CREATE INDEX ON orders (status);

CREATE TABLE order_items (
  order_id bigint REFERENCES orders ON DELETE CASCADE,
  line integer,
  sku text NOT NULL,
  quantity integer NOT NULL,
  price numeric(12, 2) NOT NULL,
  PRIMARY KEY (order_id, line)
);

INSERT INTO customers (email, name, password_hash) VALUES
  ('cafe@example.com', 'Corner Café', 'not-a-real-hash-1'),
  ('library@example.com', 'Town Library', 'not-a-real-hash-2');

INSERT INTO orders (customer_id, status, total, placed_at) VALUES
  (1, 'shipped', 37.00, '2026-03-02 09:15Z'),
  (2, 'paid', 120.00, '2026-03-05 14:40Z'),
  (1, 'new', 9.50, '2026-03-09 08:05Z');

INSERT INTO order_items VALUES
  (1, 1, 'MUG', 2, 9.50),
  (1, 2, 'TRAY', 1, 18.00),
  (2, 1, 'LAMP', 3, 40.00),
  (3, 1, 'MUG', 1, 9.50);
