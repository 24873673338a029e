alter table guests add column greeting text not null default 'welcome';
