create table guests (name text not null);
